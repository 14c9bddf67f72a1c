{{- if and .Values.uploads.enabled (not .Values.uploads.existingClaim) }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: {{ include "attachment-gateway.fullname" . }}-uploads
  namespace: {{ .Release.Namespace | quote }}
spec:
  accessModes: [ReadWriteMany]
  {{- with .Values.uploads.storageClassName }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests: {storage: {{ add1 .Values.uploads.sizeGiB }}Gi}
{{- end }}
