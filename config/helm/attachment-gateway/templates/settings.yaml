apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "attachment-gateway.metadata" (list . "") | nindent 2 }}
data:
  gateway.toml: |
    {{- include "attachment-gateway.settings" . | trim | nindent 4 }}
