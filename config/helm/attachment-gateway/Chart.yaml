apiVersion: v2
name: attachment-gateway
description: One streaming attachment API over Bullhorn, hh.ru and 4hse
version: 0.3.0
appVersion: 0.3.0
kubeVersion: ">=1.29.0-0" # the first with native sidecars turned on
