apiVersion: v1
kind: Service
metadata:
  name: attachment-gateway
spec:
  selector: {app.kubernetes.io/name: attachment-gateway}
  ports:
    # NetworkPolicies on EKS need a Service's port to be that of its pods.
    - {name: http, port: 8080, targetPort: http}
    # For callers that give no port. It does not pass those policies.
    - {name: http-80, port: 80, targetPort: http}
