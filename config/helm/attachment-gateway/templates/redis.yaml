{{- if .Values.redis.enabled }}
{{- $name := print (include "attachment-gateway.fullname" .) "-redis" }}
{{- $metadata := include "attachment-gateway.metadata" (list . "-redis") }}
{{- $selector := include "attachment-gateway.selector" (list . "-redis") }}
{{- $settings := (.Files.Glob "files/redis.conf").AsConfig }}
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
    - {name: redis, port: 6379, targetPort: redis}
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
      securityContext: {fsGroup: 999}
      containers:
        - name: redis
          image: {{ .Values.redis.image | quote }}
          command: [redis-server, /etc/redis/redis.conf]
          args: [--dir, /data, --requirepass, $(REDIS_PASSWORD)]
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: {{ .Values.existingSecret | quote }}, key: REDIS_PASSWORD}
          ports:
            - {name: redis, containerPort: 6379}
          readinessProbe:
            tcpSocket: {port: redis}
            periodSeconds: 5
          {{- /* Rewriting the log forks the server, which can double `maxmemory`. */}}
          resources:
            requests: {cpu: 50m, memory: 160Mi}
            limits: {memory: 320Mi}
          securityContext:
            runAsUser: 999
            runAsGroup: 999
            {{- include "attachment-gateway.restricted" . | nindent 12 }}
          volumeMounts:
            - {name: settings, mountPath: /etc/redis, readOnly: true}
            - {name: data, mountPath: /data}
      volumes:
        - name: settings
          configMap: {name: {{ $name }}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.redis.storageClassName }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: 1Gi}
{{- end }}
