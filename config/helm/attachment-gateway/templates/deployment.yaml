{{- if eq .Values.mode "shared" }}
{{- $selector := include "attachment-gateway.selector" (list . "") }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "attachment-gateway.metadata" (list . "") | nindent 2 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.shared.replicas }}
  {{- end }}
  selector:
    matchLabels:
      {{- $selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- $selector | nindent 8 }}
      {{- with .Values.shared.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      automountServiceAccountToken: false
      {{- /* preStop, then `shutdown_grace`, then cleaning up. */}}
      terminationGracePeriodSeconds: {{ add (ceil .Values.settings.shutdown_grace) 15 }}
      {{- range $field := list "serviceAccountName" "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values.shared $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      {{- if .Values.uploads.enabled }}
      securityContext: {fsGroup: 10001, fsGroupChangePolicy: OnRootMismatch}
      {{- end }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- $selector | nindent 14 }}
      containers:
        - name: gateway
          ports:
            - {name: http, containerPort: {{ .Values.ports.http }}}
            - {name: ops, containerPort: {{ .Values.ports.ops }}}
          {{- /* An idle gateway stops at once, before every node has taken it out of the Service. */}}
          lifecycle:
            preStop:
              exec: {command: [sleep, "5"]}
          {{- include "attachment-gateway.container" . | nindent 10 }}
      volumes:
        {{- include "attachment-gateway.volumes" . | nindent 8 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "attachment-gateway.metadata" (list . "") | nindent 2 }}
spec:
  selector:
    {{- $selector | nindent 4 }}
  {{- /* NetworkPolicies on EKS need a Service's ports to be those of its pods. */}}
  ports:
    - {name: http, port: {{ .Values.ports.http }}, targetPort: http}
    {{- if .Values.serviceMonitor.enabled }}
    - {name: ops, port: {{ .Values.ports.ops }}, targetPort: ops}
    {{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "attachment-gateway.metadata" (list . "") | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- $selector | nindent 6 }}
{{- end }}
