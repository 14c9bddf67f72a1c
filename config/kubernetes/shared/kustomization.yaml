apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
  - network-policy.yaml
  - redis-policy.yaml
  - ../redis # leave out if `redis_url` names your own
# Each goes with a setting in gateway.toml.
components:
  # - ../http-route
  # - ../ingress
  # - ../tokens
  # - ../uploads
  # - ../clamd
images:
  - name: attachment-gateway
    newName: attachment-gateway # where you pushed it
    newTag: 0.3.0
# The generated name holds a hash, so a change of settings restarts the pods.
configMapGenerator:
  - name: attachment-gateway
    files: [gateway.toml]
