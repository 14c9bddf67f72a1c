apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: attachment-gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: attachment-gateway}
