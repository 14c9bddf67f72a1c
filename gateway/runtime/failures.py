"""Describes a failure for an operator, in words that are safe to paste into a ticket."""

from collections.abc import Iterable

from adapters.errors import GatewayError
from adapters.transport.redaction import redact


def describe_failure(error: GatewayError, private: Iterable[str] = ()) -> str:
    """Also redact `private` from the vendor's message, whose secrets are already redacted."""
    cause = error.code
    if error.vendor is not None:
        redact(error.vendor, private)
        cause += f"; the vendor said {error.vendor.status} {error.vendor.message or ''}".rstrip()
    return f"{error.detail} ({cause})"
