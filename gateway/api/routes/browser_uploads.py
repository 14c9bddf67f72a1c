"""Uploads from browsers: upload URLs and tus."""

from gateway.api.operation import Operation

OPERATIONS: tuple[Operation, ...] = ()
