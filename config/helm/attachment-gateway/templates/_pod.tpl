{{/*
Your own chart includes these two, with this chart's context:

  initContainers:
    {{- include "attachment-gateway.sidecar" .Subcharts.gateway | nindent 8 }}
  volumes:
    {{- include "attachment-gateway.volumes" .Subcharts.gateway | nindent 8 }}
*/}}
{{- define "attachment-gateway.sidecar" -}}
{{- if ne .Values.mode "sidecar" }}
{{- fail "The template attachment-gateway.sidecar needs `mode: sidecar` in the gateway's values" }}
{{- end -}}
- name: gateway
  restartPolicy: Always
  ports:
    - {name: gateway-ops, containerPort: {{ .Values.ports.ops }}}
  {{- include "attachment-gateway.container" . | nindent 2 }}
{{- end }}

{{- define "attachment-gateway.volumes" -}}
- name: gateway-settings
  configMap: {name: {{ include "attachment-gateway.fullname" . }}}
- name: gateway-secrets
  secret: {secretName: {{ .Values.existingSecret | quote }}}
- name: gateway-spool
  emptyDir: {sizeLimit: {{ include "attachment-gateway.spoolVolumeSize" . }}}
{{- if .Values.serviceAccountTokens.enabled }}
- name: gateway-cluster
  projected:
    sources:
      - serviceAccountToken: {path: token}
      - configMap: {name: kube-root-ca.crt}
{{- end }}
{{- if .Values.uploads.enabled }}
- name: gateway-uploads
  persistentVolumeClaim:
    claimName: {{ .Values.uploads.existingClaim | default (print (include "attachment-gateway.fullname" .) "-uploads") | quote }}
{{- end }}
{{- with .Values.extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{/* Above `max_spool_size`, so that a full spool is a 503 and not an eviction. */}}
{{- define "attachment-gateway.spoolVolumeSize" -}}
{{ add1 (get .Values .Values.mode).spoolGiB }}Gi
{{- end }}

{{/* What the gateway's container has in both modes. */}}
{{- define "attachment-gateway.container" -}}
{{- $shared := eq .Values.mode "shared" }}
{{- $ops := ternary "ops" "gateway-ops" $shared }}
{{- $spool := dict "requests" (dict "ephemeral-storage" (include "attachment-gateway.spoolVolumeSize" .)) -}}
image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
imagePullPolicy: {{ .Values.image.pullPolicy }}
env:
  {{- /* Some settings need a restart, and a rollout stops at settings that do not load. */}}
  - name: SETTINGS_CHECKSUM
    value: {{ include "attachment-gateway.settings" . | sha256sum | quote }}
  {{- with .Values.extraEnv }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
startupProbe:
  httpGet: {path: /readyz, port: {{ $ops }}}
  periodSeconds: 1
  failureThreshold: 60
readinessProbe:
  httpGet: {path: /readyz, port: {{ $ops }}}
  {{- if $shared }}
  periodSeconds: 5
  {{- end }}
  timeoutSeconds: 3
livenessProbe:
  httpGet: {path: /healthz, port: {{ $ops }}}
  timeoutSeconds: 5
  failureThreshold: 6
resources:
  {{- merge (deepCopy ((get .Values .Values.mode).resources | default dict)) $spool | toYaml | nindent 2 }}
securityContext:
  runAsUser: 10001
  runAsGroup: 10001
  {{- include "attachment-gateway.restricted" . | nindent 2 }}
volumeMounts:
  - {name: gateway-settings, mountPath: /etc/attachment-gateway, readOnly: true}
  - {name: gateway-secrets, mountPath: /run/secrets/gateway, readOnly: true}
  - {name: gateway-spool, mountPath: /tmp}
  {{- if .Values.serviceAccountTokens.enabled }}
  - {name: gateway-cluster, mountPath: /run/secrets/cluster, readOnly: true}
  {{- end }}
  {{- if .Values.uploads.enabled }}
  - {name: gateway-uploads, mountPath: /var/lib/attachment-gateway/uploads}
  {{- end }}
  {{- with .Values.extraVolumeMounts }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}
