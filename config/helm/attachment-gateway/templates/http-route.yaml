{{- if .Values.httpRoute.enabled }}
{{- $public := include "attachment-gateway.public" . | fromJson }}
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  {{- include "attachment-gateway.metadata" (list . "") | nindent 2 }}
  {{- with .Values.httpRoute.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  parentRefs:
    {{- .Values.httpRoute.parentRefs | default "" | required "httpRoute.parentRefs must name your Gateway" | toYaml | nindent 4 }}
  hostnames: [{{ $public.host | quote }}]
  rules:
    - matches:
        {{- range $public.paths }}
        - path: {type: PathPrefix, value: {{ quote . }}}
        {{- end }}
      {{- /* Envoy would otherwise cut a transfer after 15 seconds. */}}
      timeouts: {request: 0s}
      backendRefs:
        - {name: {{ include "attachment-gateway.fullname" . }}, port: {{ .Values.ports.http }}}
{{- end }}
