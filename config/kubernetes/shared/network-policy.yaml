# Who may call the gateway. Outgoing traffic is left open: vendors have no fixed addresses.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: attachment-gateway
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: attachment-gateway}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: http}]
      from:
        - podSelector: {} # this namespace
        - namespaceSelector:
            matchLabels: {attachment-gateway/caller: "true"}
    # The metrics need no key. The kubelet's probes pass any policy.
    - ports: [{port: ops}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
