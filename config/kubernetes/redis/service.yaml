apiVersion: v1
kind: Service
metadata:
  name: attachment-gateway-redis
spec:
  selector: {app.kubernetes.io/name: attachment-gateway-redis}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
