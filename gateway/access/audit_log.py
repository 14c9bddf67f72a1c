"""Records in the current request's log line which parents it asked for."""

from contextvars import ContextVar
from typing import Any

from adapters.ids import to_base64url

# Unset outside a request, as in a watch.
log_fields: ContextVar[dict[str, Any] | None] = ContextVar("log_fields", default=None)


def log_parent(parent: str) -> None:
    """`parent` is canonical. It is encoded as it is in an id, so that the two can be matched."""
    if (fields := log_fields.get()) is not None:
        encoded, logged = to_base64url(parent.encode()), fields.get("parents", ())
        if encoded not in logged:
            fields["parents"] = (*logged, encoded)
