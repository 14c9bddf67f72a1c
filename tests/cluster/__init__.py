"""Tests of the manifests and the chart on a real API server. `make test-kubernetes` runs them."""
