apiVersion: v1
kind: Service
metadata:
  name: attachment-gateway
spec:
  selector: {app.kubernetes.io/name: attachment-gateway}
  ports:
    - {name: http, port: 80, targetPort: http}
