"""The event feed."""

from gateway.api.operation import Operation

OPERATIONS: tuple[Operation, ...] = ()
