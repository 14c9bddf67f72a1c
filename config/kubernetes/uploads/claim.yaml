# All replicas share it, and lock its files: NFSv4 and CephFS will do.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: attachment-gateway-uploads
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 21Gi} # above `max_upload_dir_size`
