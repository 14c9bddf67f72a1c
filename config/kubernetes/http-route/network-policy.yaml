apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: attachment-gateway-http-route
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: attachment-gateway}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: http}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: gateway-system} # where its pods run
