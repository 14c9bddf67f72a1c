"""Finds parents by e-mail address, external id or name. Results are never cached."""

import re

from msgspec import Struct
from msgspec.structs import replace

from adapters.errors import InvalidRequest
from adapters.model import FoundParent, ParentSearch
from adapters.names import CONTROL_CHARACTER
from gateway.access.audit_log import log_parent
from gateway.runtime.connection import Connection
from gateway.service.listing.cursors import decode_token, encode_token

_VERSION = "p1"
_PLUS_READ_AS_SPACE = re.compile(r"[\w.-]+( [\w.-]+)+@[\w.-]+")


class ParentPage(Struct):
    """One page of the parents that match."""

    items: list[FoundParent]
    next_cursor: str | None


async def find_parents(
    connection: Connection, search: ParentSearch, cursor: str | None, limit: int
) -> ParentPage:
    search = _checked(connection, search)
    listing = (connection.name, search.type.lower(), search.filter, search.value)
    after = decode_token(_VERSION, cursor, str, listing) if cursor else ""
    found = [
        each
        for each in await connection.adapter.find_parents(search)
        if connection.in_scope(each.parent) and _by_id(each.parent) > _by_id(after)
    ]
    items = sorted(found, key=lambda each: _by_id(each.parent))[:limit]
    for item in items:
        log_parent(item.parent)
    more = len(found) > limit
    return ParentPage(items, encode_token(_VERSION, items[-1].parent, listing) if more else None)


def _checked(connection: Connection, search: ParentSearch) -> ParentSearch:
    name = search.filter
    connection.require(name in connection.capabilities.parent_filters, f"finding by `{name}`")
    value = search.value if name == "external_id" else search.value.strip()
    if not value.strip():
        raise InvalidRequest(f"`{name}` is empty.")
    if CONTROL_CHARACTER.search(value):
        raise InvalidRequest(f"`{name}` has a control character.")
    if name == "email" and _PLUS_READ_AS_SPACE.fullmatch(value):
        raise InvalidRequest("`email` has a space. Write `+` as %2B.")
    return replace(search, value=value)


def _by_id(parent: str) -> tuple[int, str]:
    """Return a sort key that puts `Candidate/9` before `Candidate/10`."""
    return len(parent), parent
