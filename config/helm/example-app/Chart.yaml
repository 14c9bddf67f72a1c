apiVersion: v2
name: example-app
description: An app with the attachment gateway as its sidecar
version: 1.0.0
dependencies:
  - name: attachment-gateway
    alias: gateway
    version: ">=0.3.0"
    repository: file://../attachment-gateway
