# `shared` makes a Deployment behind a Service. `sidecar` makes only the settings, and Redis if it
# is on: your own chart adds the container, as config/helm/example-app does.
mode: shared
fullnameOverride: ""

image:
  repository: attachment-gateway # where you pushed it
  tag: "" # by default, the chart's appVersion
  pullPolicy: IfNotPresent

# Each key of this Secret is a file in /run/secrets/gateway. The chart never makes a Secret.
existingSecret: attachment-gateway

# The gateway's settings, as docs/settings.md lists them. They end up in a ConfigMap, so write each
# secret as ${file:/run/secrets/gateway/KEY}.
#
# The chart fills in what you leave out, and an empty string removes one of its defaults:
#   connections    one Bullhorn connection, `ats`, from the BULLHORN_* keys of the Secret
#   clients        in mode `shared`, one client, `app`, whose key is APP_KEY
#   signing_key    in mode `shared`, SIGNING_KEY
#   local_client   in mode `sidecar`, the release's name
settings:
  reload_interval: 10
  max_transfers: 200 # the memory limits below cover this many in all
  shutdown_grace: 25

ports:
  http: 8080
  ops: 9090 # probes and metrics

# For the gateway's container, in both modes.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

shared:
  replicas: 2
  spoolGiB: 10 # sets `max_spool_size`, half of it as `max_upload_size`, and the volume's size
  resources:
    requests: {cpu: 250m, memory: 192Mi}
    limits: {memory: 320Mi}
  serviceAccountName: ""
  imagePullSecrets: []
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}

sidecar:
  spoolGiB: 2
  resources:
    requests: {cpu: 50m, memory: 96Mi}
    limits: {memory: 320Mi}

# Adds the issuer `cluster`, so that a client can be a service account in place of a key.
serviceAccountTokens:
  enabled: false
  # kubectl get --raw /.well-known/openid-configuration
  issuer: https://kubernetes.default.svc.cluster.local
  audience: attachment-gateway

# A small persistent Redis, whose password is REDIS_PASSWORD. To use your own, or one that a fleet
# shares, turn this off and set `redis_url` and `redis_password` in `settings`.
redis:
  enabled: true
  image: redis:7.2-alpine
  storageClassName: ""

# The alert rules, for the Prometheus Operator. One release in a cluster is enough.
prometheusRule:
  enabled: false
  labels: {}

# All below is for mode `shared` only. Each list of peers is a NetworkPolicy's `from`.

networkPolicy:
  enabled: true
  callers:
    - podSelector: {} # this namespace
    - namespaceSelector:
        matchLabels: {attachment-gateway/caller: "true"}
  scrapers:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
  sidecars: [] # pods that may share this release's Redis and clamd

# Either of these two exposes the signed URLs, and nothing else, at `settings.public_url`.
httpRoute:
  enabled: false
  parentRefs: [] # such as [{name: public, namespace: gateway-system}]
  annotations: {}
  proxies: # the pods of that Gateway
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: gateway-system}

ingress:
  enabled: false
  className: nginx
  tlsSecretName: attachment-gateway-tls
  # For ingress-nginx. docs/guides/deployment.md says what any other proxy needs.
  annotations:
    nginx.ingress.kubernetes.io/proxy-body-size: "0"
    nginx.ingress.kubernetes.io/proxy-request-buffering: "off"
    nginx.ingress.kubernetes.io/proxy-buffering: "off"
    nginx.ingress.kubernetes.io/proxy-read-timeout: "600"
    nginx.ingress.kubernetes.io/proxy-buffer-size: 16k
    nginx.ingress.kubernetes.io/proxy-busy-buffers-size: 32k
    nginx.ingress.kubernetes.io/enable-access-log: "false"
  proxies:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: ingress-nginx}

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 6
  targetCpu: 600m # a replica uses about one core at most

serviceMonitor:
  enabled: false
  labels: {}
  interval: 30s

# Resumable uploads. The volume must be ReadWriteMany, with file locks: NFSv4 and CephFS will do.
uploads:
  enabled: false
  sizeGiB: 20 # sets `max_upload_dir_size` and the claim's size
  storageClassName: ""
  existingClaim: ""

# Virus scanning. It needs 2 to 4 GiB of memory, and a way out to ClamAV's signatures.
clamd:
  enabled: false
  image: clamav/clamav-debian:1.4_base
  storageClassName: ""
