apiVersion: v1
kind: Service
metadata:
  name: attachment-gateway-clamd
spec:
  selector: {app.kubernetes.io/name: attachment-gateway-clamd}
  ports:
    - {name: clamd, port: 3310, targetPort: clamd}
