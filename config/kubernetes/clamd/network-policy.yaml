# clamd asks for no password, and obeys a command to shut down.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: attachment-gateway-clamd
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: attachment-gateway-clamd}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: clamd}]
      from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: attachment-gateway}
