apiVersion: apps/v1
kind: Deployment
metadata:
  name: attachment-gateway
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: attachment-gateway}
  template:
    metadata:
      labels: {app.kubernetes.io/name: attachment-gateway}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 40 # preStop, then `shutdown_grace`, then cleaning up
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: attachment-gateway}
      containers:
        - name: gateway
          image: attachment-gateway
          ports:
            - {name: http, containerPort: 8080}
            - {name: ops, containerPort: 9090}
          # An idle gateway stops at once, before every node has taken it out of the Service.
          lifecycle:
            preStop:
              exec: {command: [sleep, "5"]}
          startupProbe:
            httpGet: {path: /readyz, port: ops}
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: ops}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: ops}
            timeoutSeconds: 5
            failureThreshold: 6
          # The limit covers 200 slow transfers. A replica uses about one core at most.
          resources:
            requests: {cpu: 250m, memory: 192Mi, ephemeral-storage: 11Gi}
            limits: {memory: 320Mi}
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: settings, mountPath: /etc/attachment-gateway, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/gateway, readOnly: true}
            - {name: spool, mountPath: /tmp}
      volumes:
        - name: settings
          configMap: {name: attachment-gateway}
        - name: secrets
          secret: {secretName: attachment-gateway}
        - name: spool
          emptyDir: {sizeLimit: 11Gi} # above `max_spool_size`: a full spool is a 503, not an eviction
