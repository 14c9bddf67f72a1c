"""Puts who asked for what into a request's log line, before anything can refuse the request.

Only what parses is noted: other text in the place of an id could be a file's name or a key.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any
from urllib.parse import parse_qs

from adapters.errors import GatewayError
from adapters.ids import Ref, to_base64url
from gateway.access.share_ids import is_share_id
from gateway.api.operation import ATTACHMENT, CONNECTION, SHARE, Access, Operation
from gateway.http.client_address import client_address
from gateway.http.exchange import Exchange
from gateway.http.inputs import REMEMBERED_QUERIES, is_short
from gateway.http.request_headers import on_behalf_of
from gateway.runtime.connection import Connection
from gateway.service.listing.filters import MAX_PARENTS

_LONGEST_ID = 8192


def note_address(exchange: Exchange) -> None:
    exchange.notes["client_address"] = client_address(exchange)


def auditor(operation: Operation) -> Callable[[Exchange], None]:
    # Whoever holds a signed URL can send any header, and does not speak for its client.
    if operation.access is not Access.KEY:
        return note_address
    path = operation.path
    on_connection, on_attachment = path.startswith(CONNECTION), path.startswith(ATTACHMENT)
    on_parents = "parent" in operation.query.__struct_fields__
    remembered = lru_cache(REMEMBERED_QUERIES)(_places)

    def note(exchange: Exchange) -> None:
        notes = exchange.notes
        note_address(exchange)
        if user := on_behalf_of(exchange):
            notes["on_behalf_of"] = user
        connections = exchange.gateway.connections
        connection = connections.get(exchange.path_part("connection")) if on_connection else None
        if connection is None:
            return
        notes["connection"] = connection.name
        if on_parents:
            query = exchange.scope["query_string"]
            notes.update((remembered if is_short(query) else _places)(connection, query))
        elif on_attachment and len(given := exchange.path_part("id")) <= _LONGEST_ID:
            with suppress(GatewayError):
                Ref.from_id(given)
                notes["attachment"] = given
        elif path == SHARE and is_share_id(given := exchange.path_part("id")):
            notes["share_id"] = given

    return note


def _places(connection: Connection, query_string: bytes) -> dict[str, Any]:
    adapter = connection.adapter
    query, parents = parse_qs(query_string.decode(errors="replace")), []
    for text in query.get("parent", [])[:MAX_PARENTS]:
        with suppress(GatewayError):
            parent = adapter.parse_wildcard(text) or adapter.parse_parent(text)
            parents.append(to_base64url(parent.encode()))
    places: dict[str, Any] = {"parents": tuple(dict.fromkeys(parents))} if parents else {}
    if "linked_to" in query:
        with suppress(GatewayError):
            places["linked_to"] = adapter.parse_target(query["linked_to"][0])
    return places
