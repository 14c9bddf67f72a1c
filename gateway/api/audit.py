"""Adds what a request's URL and headers name to its log line, even if it is then refused.

Only values that parse are logged, since other text in place of an id could be a file name or a key.
"""

from collections.abc import Callable
from contextlib import suppress
from urllib.parse import parse_qs

from adapters.errors import GatewayError
from adapters.ids import Ref
from gateway.access.audit_log import log_parent
from gateway.access.share_ids import is_share_id
from gateway.api.operation import ATTACHMENT, SHARE, Access, Operation
from gateway.http.exchange import Exchange
from gateway.http.inputs import is_short
from gateway.http.request_headers import on_behalf_of
from gateway.runtime.connection import Connection
from gateway.service.listing.filters import MAX_PARENTS

_MAX_ID_LENGTH = 8192


def auditor(operation: Operation) -> Callable[[Exchange], None]:
    """Make the function that audits the requests of one operation."""
    # Without a key, as at a signed URL, the headers do not come from a client and are not logged.
    if operation.access is not Access.KEY:
        return lambda _: None
    path = operation.path
    on_connection, on_attachment = "{connection}" in path, path.startswith(ATTACHMENT)
    on_parents = "parent" in operation.query.__struct_fields__

    def audit(exchange: Exchange) -> None:
        notes = exchange.notes
        if user := on_behalf_of(exchange):
            notes["on_behalf_of"] = user
        connections = exchange.gateway.connections
        connection = connections.get(exchange.path_part("connection")) if on_connection else None
        if connection is None:
            return
        notes["connection"] = connection.name
        if on_parents:
            query = exchange.scope["query_string"]
            parents, linked_to = (
                connection.memoize(_parse_targets, query)
                if is_short(query)
                else _parse_targets(connection, query)
            )
            for parent in parents:
                log_parent(parent)
            if linked_to:
                notes["linked_to"] = linked_to
        elif on_attachment and len(given := exchange.path_part("id")) <= _MAX_ID_LENGTH:
            with suppress(GatewayError):
                Ref.from_id(given)
                notes["attachment"] = given
        elif path == SHARE and is_share_id(given := exchange.path_part("id")):
            notes["share_id"] = given

    return audit


def _parse_targets(connection: Connection, query_string: bytes) -> tuple[list[str], str | None]:
    """Return the query's `parent` values and its `linked_to`, in canonical form."""
    adapter, query = connection.adapter, parse_qs(query_string.decode(errors="replace"))
    parents, linked_to = [], None
    for text in query.get("parent", [])[:MAX_PARENTS]:
        with suppress(GatewayError):
            parents.append(adapter.parse_wildcard(text) or adapter.parse_parent(text))
    if "linked_to" in query:
        with suppress(GatewayError):
            linked_to = adapter.parse_target(query["linked_to"][0])
    return parents, linked_to
