"""Adds the parents that a request names to its log line."""

from contextvars import ContextVar
from typing import Any

from adapters.ids import to_base64url

# The fields of the current request's log line, or None in a background task.
log_fields: ContextVar[dict[str, Any] | None] = ContextVar("log_fields", default=None)


def log_parent(parent: str) -> None:
    """Log a canonical parent, encoded as in an attachment id so that the two can be matched."""
    if (fields := log_fields.get()) is not None:
        encoded, logged = to_base64url(parent.encode()), fields.get("parents", ())
        if encoded not in logged:
            fields["parents"] = (*logged, encoded)
