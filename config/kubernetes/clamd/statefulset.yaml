apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: attachment-gateway-clamd
spec:
  serviceName: attachment-gateway-clamd
  selector:
    matchLabels: {app.kubernetes.io/name: attachment-gateway-clamd}
  template:
    metadata:
      labels: {app.kubernetes.io/name: attachment-gateway-clamd}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsUser: 1000, runAsGroup: 1000, fsGroup: 1000}
      containers:
        - name: clamd
          image: clamav/clamav-debian:1.4_base # the Alpine image is for amd64 only
          command: [sh, /etc/scanner/start.sh]
          ports:
            - {name: clamd, containerPort: 3310}
          readinessProbe:
            tcpSocket: {port: clamd}
          # While it reloads, clamd holds its signatures twice.
          resources:
            requests: {cpu: 250m, memory: 2Gi}
            limits: {memory: 4Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: settings, mountPath: /etc/scanner, readOnly: true}
            - {name: signatures, mountPath: /var/lib/clamav, readOnly: true}
            - {name: scratch, mountPath: /tmp}
        - name: freshclam
          image: clamav/clamav-debian:1.4_base
          command: [freshclam, --daemon, --stdout, --config-file, /etc/scanner/freshclam.conf]
          resources:
            requests: {cpu: 10m, memory: 64Mi}
            limits: {memory: 1Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: settings, mountPath: /etc/scanner, readOnly: true}
            - {name: signatures, mountPath: /var/lib/clamav}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: settings
          configMap: {name: attachment-gateway-clamd}
        - name: scratch
          emptyDir: {sizeLimit: 4Gi}
  volumeClaimTemplates:
    - metadata: {name: signatures}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 2Gi}
