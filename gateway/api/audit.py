"""Logs what a request's URL and headers name, before anything can refuse the request.

Only what parses is logged: other text instead of an id could be a file's name or a key.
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

_LONGEST_ID = 8192


def auditor(operation: Operation) -> Callable[[Exchange], None]:
    # Whoever holds a signed URL can send any header, and does not speak for its client.
    if operation.access is not Access.KEY:
        return lambda _: None
    path = operation.path
    on_connection, on_attachment = "{connection}" in path, path.startswith(ATTACHMENT)
    on_parents = "parent" in operation.query.__struct_fields__

    def note(exchange: Exchange) -> None:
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
                connection.memoize(_targets, query)
                if is_short(query)
                else _targets(connection, query)
            )
            for parent in parents:
                log_parent(parent)
            if linked_to:
                notes["linked_to"] = linked_to
        elif on_attachment and len(given := exchange.path_part("id")) <= _LONGEST_ID:
            with suppress(GatewayError):
                Ref.from_id(given)
                notes["attachment"] = given
        elif path == SHARE and is_share_id(given := exchange.path_part("id")):
            notes["share_id"] = given

    return note


def _targets(connection: Connection, query_string: bytes) -> tuple[list[str], str | None]:
    """The query's `parent` values and its `linked_to`, in canonical form."""
    adapter, query = connection.adapter, parse_qs(query_string.decode(errors="replace"))
    parents, linked_to = [], None
    for text in query.get("parent", [])[:MAX_PARENTS]:
        with suppress(GatewayError):
            parents.append(adapter.parse_wildcard(text) or adapter.parse_parent(text))
    if "linked_to" in query:
        with suppress(GatewayError):
            linked_to = adapter.parse_target(query["linked_to"][0])
    return parents, linked_to
