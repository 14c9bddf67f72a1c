"""Tests of the container image. `make test-image` runs them."""
