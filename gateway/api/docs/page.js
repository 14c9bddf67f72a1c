// Swagger UI, with guards that make it safe as a console for real files.
const REPEAT_MS = 1500;
const lastWrite = new WeakMap(); // by operation: when it was sent, unless a field has changed since
let executing = null; // the operation whose Execute was pressed last

const fileInput = (operation) => operation?.querySelector(".opblock-section-request-body [type=file]");

function showNote(operation, text) {
  operation.querySelector(".console-note")?.remove();
  if (!text) return;
  const note = Object.assign(document.createElement("p"), { className: "console-note", role: "alert" });
  note.textContent = text;
  operation.querySelector(".execute").parentElement.after(note);
}

function guardExecute(event, operation) {
  if (performance.now() - lastWrite.get(operation) < REPEAT_MS) return event.stopPropagation();
  // An earlier reply must not pass for the result of this click.
  operation.querySelector(".btn-clear")?.click();
  const input = fileInput(operation);
  if (input && !input.files.length) {
    showNote(operation, "Choose a file. Nothing was sent.");
    return event.stopPropagation();
  }
  showNote(operation, "");
  // Reset makes Swagger UI forget a file that its picker still shows.
  input?.dispatchEvent(new Event("change", { bubbles: true }));
  executing = operation;
}

document.addEventListener("click", (event) => {
  const button = event.target.closest(".execute, .btn-clear");
  if (!button) return;
  // The second half of a double click may also land on Clear, which appears with the reply.
  if (event.detail > 1) event.stopPropagation();
  else if (button.matches(".execute")) guardExecute(event, button.closest(".opblock"));
}, true);

document.addEventListener("input", (event) => {
  const operation = event.target.closest(".opblock");
  if (operation) {
    lastWrite.delete(operation);
    showNote(operation, "");
  }
}, true);

// Swagger UI fills a form's other fields, and a forgotten file, with the word "string".
function withShownFile(request) {
  const file = fileInput(executing)?.files[0];
  if (file && request.body instanceof FormData) {
    request.body = new FormData();
    request.body.append("file", file);
  } else if (file) {
    request.body = file;
  }
  return Object.assign(request, { userFetch: send });
}

// fetch takes only Latin-1 in a header, and the gateway reads those bytes as UTF-8.
const asUtf8 = (text) => String.fromCharCode(...new TextEncoder().encode(text));

async function send(url, request) {
  const headers = Object.entries(request.headers).map(([name, text]) => [name, asUtf8(text)]);
  if (executing && request.method !== "GET") lastWrite.set(executing, performance.now());
  const reply = await fetch(url, { ...request, headers });
  // Swagger UI would decode any reply whose type mentions text, JSON or XML, and so corrupt it.
  if (request.method === "GET" && reply.headers.has("content-disposition")) reply.text = reply.blob;
  return reply;
}

// Swagger UI's own view crashes on an empty file, and prints the source of an inline one.
const showDownloadsAsLinks = (Original, { React }) => {
  function DownloadLink({ content, disposition }) {
    const [href, setHref] = React.useState();
    React.useEffect(() => {
      // Under its own type, a stored HTML file could run in this page's origin.
      const url = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
      setHref(url);
      return () => URL.revokeObjectURL(url);
    }, [content]);
    const name = decodeURIComponent(disposition.split("UTF-8''").pop());
    const link = React.createElement("a", { href, download: name }, "Download file");
    return React.createElement("p", { className: "download" }, link, ` ${name}, ${content.size} bytes`);
  }
  return (props) => {
    const disposition = [props.headers?.["content-disposition"] ?? []].flat().join();
    return disposition && props.content instanceof Blob
      ? React.createElement(DownloadLink, { content: props.content, disposition })
      : React.createElement(Original, props);
  };
};

async function start() {
  const spec = await (await fetch("openapi.json")).json();
  spec.tags = spec["x-sections"];
  for (const operation of Object.values(spec.paths).flatMap(Object.values)) {
    operation.tags = [operation["x-section"]];
  }
  const foldLastSection = (original) => (state, key, shown) =>
    original(key, key?.[1] === spec.tags.at(-1).name && key[0] === "operations-tag" ? false : shown);
  SwaggerUIBundle({
    dom_id: "#docs",
    spec,
    validatorUrl: null, // the default sends the document's address to swagger.io
    deepLinking: true,
    tryItOutEnabled: true,
    displayRequestDuration: true,
    defaultModelsExpandDepth: 0,
    requestInterceptor: withShownFile,
    plugins: [{
      wrapComponents: { responseBody: showDownloadsAsLinks },
      statePlugins: { layout: { wrapSelectors: { isShown: foldLastSection } } },
    }],
  });
}

start();
