# Only the signed URLs, which need no key. The API, the docs page and the metrics stay inside.
# Whoever reads a signed URL can use it, so keep paths out of your Gateway's logs.
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: attachment-gateway
spec:
  parentRefs:
    - {name: public, namespace: gateway-system} # your Gateway, which holds the certificate
  hostnames: [files.example.com] # as in `public_url`
  rules:
    - matches:
        - path: {type: PathPrefix, value: /v1/shared/}
        - path: {type: PathPrefix, value: /v1/upload/}
      timeouts: {request: 0s} # none: Envoy would cut a transfer after 15 seconds
      backendRefs:
        - {name: attachment-gateway, port: 8080}
