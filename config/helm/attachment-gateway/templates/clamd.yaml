{{- if .Values.clamd.enabled }}
{{- $name := print (include "attachment-gateway.fullname" .) "-clamd" }}
{{- $metadata := include "attachment-gateway.metadata" (list . "-clamd") }}
{{- $selector := include "attachment-gateway.selector" (list . "-clamd") }}
{{- $settings := (.Files.Glob "files/{clamd.conf,freshclam.conf,start.sh,unscannable.ndb}").AsConfig }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- $metadata | nindent 2 }}
data:
  {{- $settings | nindent 2 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- $metadata | nindent 2 }}
spec:
  selector:
    {{- $selector | nindent 4 }}
  ports:
    - {name: clamd, port: 3310, targetPort: clamd}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- $metadata | nindent 2 }}
spec:
  serviceName: {{ $name }}
  selector:
    matchLabels:
      {{- $selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- $selector | nindent 8 }}
      annotations: {checksum/settings: {{ sha256sum $settings | quote }}}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsUser: 1000, runAsGroup: 1000, fsGroup: 1000}
      containers:
        - name: clamd
          image: {{ .Values.clamd.image | quote }}
          command: [sh, /etc/scanner/start.sh]
          ports:
            - {name: clamd, containerPort: 3310}
          readinessProbe:
            tcpSocket: {port: clamd}
          {{- /* While it reloads, clamd holds its signatures twice. */}}
          resources:
            requests: {cpu: 250m, memory: 2Gi}
            limits: {memory: 4Gi}
          securityContext:
            {{- include "attachment-gateway.restricted" . | nindent 12 }}
          volumeMounts:
            - {name: settings, mountPath: /etc/scanner, readOnly: true}
            - {name: signatures, mountPath: /var/lib/clamav, readOnly: true}
            - {name: scratch, mountPath: /tmp}
        - name: freshclam
          image: {{ .Values.clamd.image | quote }}
          command: [freshclam, --daemon, --stdout, --config-file, /etc/scanner/freshclam.conf]
          resources:
            requests: {cpu: 10m, memory: 64Mi}
            limits: {memory: 1Gi}
          securityContext:
            {{- include "attachment-gateway.restricted" . | nindent 12 }}
          volumeMounts:
            - {name: settings, mountPath: /etc/scanner, readOnly: true}
            - {name: signatures, mountPath: /var/lib/clamav}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: settings
          configMap: {name: {{ $name }}}
        - name: scratch
          emptyDir: {sizeLimit: 4Gi}
  volumeClaimTemplates:
    - metadata: {name: signatures}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.clamd.storageClassName }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: 2Gi}
{{- end }}
