{{- if .Values.ingress.enabled }}
{{- $public := include "attachment-gateway.public" . | fromJson }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "attachment-gateway.metadata" (list . "") | nindent 2 }}
  {{- with .Values.ingress.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .Values.ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .Values.ingress.tlsSecretName }}
  tls:
    - hosts: [{{ $public.host | quote }}]
      secretName: {{ quote . }}
  {{- end }}
  rules:
    - host: {{ $public.host | quote }}
      http:
        paths:
          {{- range $public.paths }}
          - path: {{ quote . }}
            pathType: Prefix
            backend:
              service: {name: {{ include "attachment-gateway.fullname" $ }}, port: {name: http}}
          {{- end }}
{{- end }}
