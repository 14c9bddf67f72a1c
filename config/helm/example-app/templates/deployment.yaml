# For your own Deployment, copy `initContainers`, `volumes` and the grace period.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: {{ .Release.Name | quote }}}
  template:
    metadata:
      labels: {app.kubernetes.io/name: {{ .Release.Name | quote }}}
    spec:
      automountServiceAccountToken: false
      # The sidecar gets SIGTERM once the app has stopped: 30 s for the app, then `shutdown_grace`.
      terminationGracePeriodSeconds: 60
      initContainers:
        {{- include "attachment-gateway.sidecar" .Subcharts.gateway | nindent 8 }}
      volumes:
        {{- include "attachment-gateway.volumes" .Subcharts.gateway | nindent 8 }}
      containers:
        # A stand-in for your app, which calls http://127.0.0.1:8080 and never sees the secrets.
        - name: app
          image: curlimages/curl:8.11.1
          command: [sh, -c, "trap exit TERM; while sleep 1; do :; done"]
          resources:
            requests: {cpu: 10m, memory: 16Mi}
            limits: {memory: 64Mi}
          securityContext:
            runAsNonRoot: true
            runAsUser: 10002
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
