# For your own Deployment, copy `initContainers`, `volumes` and the grace period.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: example-app
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: example-app}
  template:
    metadata:
      labels: {app.kubernetes.io/name: example-app}
    spec:
      automountServiceAccountToken: false
      # The sidecar gets SIGTERM once the app has stopped: 30 s for the app, then `shutdown_grace`.
      terminationGracePeriodSeconds: 60
      initContainers:
        - name: gateway
          image: attachment-gateway
          restartPolicy: Always # starts before the app, and stops after it
          ports:
            - {name: gateway-ops, containerPort: 9090}
          startupProbe:
            httpGet: {path: /readyz, port: gateway-ops}
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: gateway-ops}
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: gateway-ops}
            timeoutSeconds: 5
            failureThreshold: 6
          # The request covers an idle gateway, and the limit 200 slow transfers.
          resources:
            requests: {cpu: 50m, memory: 96Mi, ephemeral-storage: 3Gi}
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
            - {name: gateway-settings, mountPath: /etc/attachment-gateway, readOnly: true}
            - {name: gateway-secrets, mountPath: /run/secrets/gateway, readOnly: true}
            - {name: gateway-spool, mountPath: /tmp}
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
      volumes:
        - name: gateway-settings
          configMap: {name: gateway-sidecar}
        - name: gateway-secrets
          secret: {secretName: attachment-gateway}
        - name: gateway-spool
          emptyDir: {sizeLimit: 3Gi} # above `max_spool_size`: a full spool is a 503, not an eviction
