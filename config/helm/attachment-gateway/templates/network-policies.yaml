{{- /* Outgoing traffic is left open: vendors have no fixed addresses. */}}
{{- if and (eq .Values.mode "shared") .Values.networkPolicy.enabled }}
{{- $callers := .Values.networkPolicy.callers | default list }}
{{- range list .Values.httpRoute .Values.ingress }}
{{- if .enabled }}
{{- $callers = concat $callers (.proxies | default list) }}
{{- end }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "attachment-gateway.metadata" (list . "") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "attachment-gateway.selector" (list . "") | nindent 6 }}
  policyTypes: [Ingress]
  {{- /* A rule with no peers would admit everyone, so it is left out. */}}
  {{- $rules := list }}
  {{- range $port, $peers := dict "http" $callers "ops" .Values.networkPolicy.scrapers }}
  {{- if $peers }}
  {{- $rules = append $rules (dict "ports" (list (dict "port" $port)) "from" $peers) }}
  {{- end }}
  {{- end }}
  ingress:
    {{- toYaml $rules | nindent 4 }}
{{- range $part := list "redis" "clamd" }}
{{- if (get $.Values $part).enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "attachment-gateway.metadata" (list $ (print "-" $part)) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "attachment-gateway.selector" (list $ (print "-" $part)) | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: {{ $part }}}]
      from:
        - podSelector:
            matchLabels:
              {{- include "attachment-gateway.selector" (list $ "") | nindent 14 }}
        {{- with $.Values.networkPolicy.sidecars }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
{{- end }}
{{- end }}
{{- end }}
