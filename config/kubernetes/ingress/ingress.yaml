# Only the signed URLs, which need no key. The API, the docs page and the metrics stay inside.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: attachment-gateway
  annotations:
    # Files stream through, and the gateway sets their limit.
    nginx.ingress.kubernetes.io/proxy-body-size: "0"
    nginx.ingress.kubernetes.io/proxy-request-buffering: "off"
    nginx.ingress.kubernetes.io/proxy-buffering: "off"
    nginx.ingress.kubernetes.io/proxy-read-timeout: "600" # the reply waits for the vendor
    # tus repeats an upload URL, of up to 8,000 characters, in its reply's Location.
    nginx.ingress.kubernetes.io/proxy-buffer-size: 16k
    nginx.ingress.kubernetes.io/proxy-busy-buffers-size: 32k
    # Whoever reads a signed URL can use it. The error log holds URLs too, and no plain annotation
    # turns it off: set `error-log-level: emerg` in the controller's own ConfigMap.
    nginx.ingress.kubernetes.io/enable-access-log: "false"
spec:
  ingressClassName: nginx
  tls:
    - hosts: [files.example.com]
      secretName: attachment-gateway-tls
  rules:
    - host: files.example.com # as in `public_url`
      http:
        paths:
          - path: /v1/shared/
            pathType: Prefix
            backend:
              service: {name: attachment-gateway, port: {name: http}}
          - path: /v1/upload/
            pathType: Prefix
            backend:
              service: {name: attachment-gateway, port: {name: http}}
