# config/helm/attachment-gateway/values.yaml explains all that can go here.
gateway:
  mode: sidecar
