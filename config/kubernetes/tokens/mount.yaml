# What the gateway needs to fetch the API server's public keys. Any service account may do that.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: attachment-gateway
spec:
  template:
    spec:
      containers:
        - name: gateway
          volumeMounts:
            - {name: cluster, mountPath: /run/secrets/cluster, readOnly: true}
      volumes:
        - name: cluster
          projected:
            sources:
              - serviceAccountToken: {path: token}
              - configMap: {name: kube-root-ca.crt}
