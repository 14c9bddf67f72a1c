{{/* gateway.toml: `settings`, over what the options and the pod imply. */}}
{{- define "attachment-gateway.settings" -}}
{{- include "attachment-gateway.validate" . }}
{{- $name := include "attachment-gateway.fullname" . }}
{{- $shared := eq .Values.mode "shared" }}
{{- $secret := "${file:/run/secrets/gateway/%s}" }}
{{- $spool := int (get .Values .Values.mode).spoolGiB }}
{{- $settings := dict
  "listen" (printf "%s:%d" (ternary "[::]" "127.0.0.1" $shared) (int .Values.ports.http))
  "ops_listen" (printf "[::]:%d" (int .Values.ports.ops))
  "spool_dir" "/tmp"
  "max_spool_size" (printf "%dGiB" $spool)
  "max_upload_size" (printf "%dMiB" (mul $spool 512))
  "connections" (dict "ats" (dict
    "vendor" "bullhorn"
    "client_id" (printf $secret "BULLHORN_CLIENT_ID")
    "client_secret" (printf $secret "BULLHORN_SECRET")
    "username" (printf $secret "BULLHORN_USERNAME")
    "password" (printf $secret "BULLHORN_PASSWORD"))) }}
{{- if $shared }}
{{- $_ := set $settings "signing_key" (printf $secret "SIGNING_KEY") }}
{{- $_ = set $settings "clients" (dict "app" (dict "key" (printf $secret "APP_KEY"))) }}
{{- else }}
{{- $_ := set $settings "local_client" .Release.Name }}
{{- end }}
{{- if .Values.redis.enabled }}
{{- $_ := set $settings "redis_url" (printf "redis://%s-redis:6379/0" $name) }}
{{- $_ = set $settings "redis_password" (printf $secret "REDIS_PASSWORD") }}
{{- end }}
{{- if .Values.uploads.enabled }}
{{- $_ := set $settings "upload_dir" "/var/lib/attachment-gateway/uploads" }}
{{- $_ = set $settings "max_upload_dir_size" (printf "%dGiB" (int .Values.uploads.sizeGiB)) }}
{{- end }}
{{- if .Values.clamd.enabled }}
{{- $_ := set $settings "clamd" (printf "%s-clamd:3310" $name) }}
{{- $_ = set $settings "clamd_max_size" "25MiB" }}
{{- $_ = set $settings "clamd_timeout" 130 }}
{{- end }}

{{- range $key, $value := deepCopy .Values.settings }}
{{- if or (kindIs "invalid" $value) (eq (toString $value) "") }}
{{- $_ := unset $settings $key }}
{{- else }}
{{- $_ := set $settings $key $value }}
{{- end }}
{{- end }}

{{- with .Values.serviceAccountTokens }}
{{- if .enabled }}
{{- $cluster := dict
  "url" .issuer
  "audience" .audience
  "jwks_url" "https://kubernetes.default.svc/openid/v1/jwks"
  "token_file" "/run/secrets/cluster/token"
  "ca_file" "/run/secrets/cluster/ca.crt" }}
{{- $_ := set $settings "issuers" (merge ($settings.issuers | default dict) (dict "cluster" $cluster)) }}
{{- end }}
{{- end }}
{{- toToml $settings }}
{{- end }}

{{/* What the values schema could refuse only with an obscure message. */}}
{{- define "attachment-gateway.validate" -}}
{{- $owned := dict
  "listen" "ports.http"
  "ops_listen" "ports.ops"
  "spool_dir" (print .Values.mode ".spoolGiB")
  "max_spool_size" (print .Values.mode ".spoolGiB")
  "max_upload_dir_size" "uploads.sizeGiB" }}
{{- range $setting, $value := $owned }}
{{- if hasKey $.Values.settings $setting }}
{{- fail (printf "settings.%s must fit the pod, so the chart derives it. See %s" $setting $value) }}
{{- end }}
{{- end }}
{{- if eq .Values.redis.enabled (not (empty .Values.settings.redis_url)) }}
{{- fail "Pods need one Redis: keep redis.enabled, or turn it off and set settings.redis_url" }}
{{- end }}
{{- if eq (int .Values.ports.http) (int .Values.ports.ops) }}
{{- fail "ports.http and ports.ops must differ" }}
{{- end }}
{{- if and (eq .Values.mode "shared") .Values.settings.local_client }}
{{- fail "settings.local_client is for mode sidecar" }}
{{- end }}
{{- range $option := list "httpRoute" "ingress" "autoscaling" "serviceMonitor" "uploads" "clamd" }}
{{- if and (eq $.Values.mode "sidecar") (get $.Values $option).enabled }}
{{- fail (printf "%s.enabled is for mode shared" $option) }}
{{- end }}
{{- end }}
{{- end }}
