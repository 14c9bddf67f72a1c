apiVersion: apps/v1
kind: Deployment
metadata:
  name: attachment-gateway
spec:
  template:
    spec:
      securityContext: {fsGroup: 10001, fsGroupChangePolicy: OnRootMismatch}
      containers:
        - name: gateway
          volumeMounts:
            - {name: uploads, mountPath: /var/lib/attachment-gateway/uploads}
      volumes:
        - name: uploads
          persistentVolumeClaim: {claimName: attachment-gateway-uploads}
