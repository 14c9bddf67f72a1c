apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: attachment-gateway-redis
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: attachment-gateway-redis}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: redis}]
      from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: attachment-gateway}
