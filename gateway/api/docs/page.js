// Swagger UI decodes any reply whose media type mentions text, JSON or XML as UTF-8. That would
// corrupt an .odt file or a CSV in another encoding, so downloads are always read as bytes.
async function fetchKeepingBytes(url, request) {
  const reply = await fetch(url, request);
  if (reply.headers.get("content-disposition")?.startsWith("attachment")) {
    reply.text = reply.blob;
  }
  return reply;
}

SwaggerUIBundle({
  dom_id: "#docs",
  url: "openapi.json",
  validatorUrl: null, // the default sends the document's address to swagger.io
  deepLinking: true,
  tryItOutEnabled: true,
  displayRequestDuration: true,
  defaultModelsExpandDepth: 0,
  requestInterceptor: (request) => Object.assign(request, { userFetch: fetchKeepingBytes }),
});
