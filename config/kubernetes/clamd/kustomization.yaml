apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - statefulset.yaml
  - service.yaml
  - network-policy.yaml
configMapGenerator:
  - name: attachment-gateway-clamd
    files: [clamd.conf, freshclam.conf, start.sh, unscannable.ndb]
