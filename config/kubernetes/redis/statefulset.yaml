apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: attachment-gateway-redis
spec:
  serviceName: attachment-gateway-redis
  selector:
    matchLabels: {app.kubernetes.io/name: attachment-gateway-redis}
  template:
    metadata:
      labels: {app.kubernetes.io/name: attachment-gateway-redis}
    spec:
      automountServiceAccountToken: false
      securityContext: {fsGroup: 999} # makes the volume writable
      containers:
        - name: redis
          image: redis:7.2-alpine
          command: [redis-server, /etc/redis/redis.conf]
          args: [--dir, /data, --requirepass, $(REDIS_PASSWORD)]
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: attachment-gateway, key: REDIS_PASSWORD}
          ports:
            - {name: redis, containerPort: 6379}
          readinessProbe:
            tcpSocket: {port: redis}
            periodSeconds: 5
          # Rewriting the log forks the server, which can double `maxmemory`.
          resources:
            requests: {cpu: 50m, memory: 160Mi}
            limits: {memory: 320Mi}
          securityContext:
            runAsNonRoot: true
            runAsUser: 999
            runAsGroup: 999
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: settings, mountPath: /etc/redis, readOnly: true}
            - {name: data, mountPath: /data}
      volumes:
        - name: settings
          configMap: {name: attachment-gateway-redis}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
