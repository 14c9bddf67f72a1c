{{/* Short enough for a suffix, and then for what a StatefulSet adds to its name. */}}
{{- define "attachment-gateway.fullname" -}}
{{- $name := .Release.Name }}
{{- if not (contains "attachment-gateway" $name) }}
{{- $name = print $name "-attachment-gateway" }}
{{- end }}
{{- .Values.fullnameOverride | default $name | trunc 46 | trimSuffix "-" }}
{{- end }}

{{/* These two take the context and a suffix: "" for the gateway, "-redis" or "-clamd". */}}
{{- define "attachment-gateway.selector" -}}
app.kubernetes.io/name: attachment-gateway{{ last . }}
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
{{- end }}

{{- define "attachment-gateway.metadata" -}}
{{- $root := first . -}}
name: {{ include "attachment-gateway.fullname" $root }}{{ last . }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "attachment-gateway.selector" . | nindent 2 }}
  app.kubernetes.io/managed-by: {{ $root.Release.Service }}
{{- end }}

{{- define "attachment-gateway.restricted" -}}
runAsNonRoot: true
readOnlyRootFilesystem: true
allowPrivilegeEscalation: false
capabilities: {drop: [ALL]}
seccompProfile: {type: RuntimeDefault}
{{- end }}

{{/* The host and the paths of the signed URLs, as JSON. */}}
{{- define "attachment-gateway.public" -}}
{{- $url := required "httpRoute and ingress need settings.public_url" .Values.settings.public_url | urlParse }}
{{- $prefix := trimSuffix "/" $url.path }}
{{- dict "host" $url.hostname "paths" (list (print $prefix "/v1/shared/") (print $prefix "/v1/upload/")) | toJson }}
{{- end }}
