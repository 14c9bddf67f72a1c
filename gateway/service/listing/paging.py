"""Pages a list alike on every vendor: all pages but the last are full, and no empty one follows.

Vendors page by offset, so a delete between two pages would hide an item and an upload would repeat
one. A cursor therefore names the item that comes next, and its position is only a hint.
"""

import sys
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from typing import Protocol

import msgspec
from msgspec import Struct

from adapters.contract import Capabilities
from adapters.errors import InvalidRequest
from adapters.ids import Ref
from adapters.model import Attachment, Position, Row, Search
from gateway.service.listing.cursors import Cursor, encode_cursor, mark
from gateway.service.listing.filters import for_vendor, is_filtered, is_wildcard, matches

MAX_LIMIT = 500
MAX_PAGE_BYTES = 6 << 20  # a description can hold a whole document


class RowSource(Protocol):
    """The part of an adapter that lists."""

    @property
    def capabilities(self) -> Capabilities: ...

    def scan(self, search: Search, start: Position, wanted: int) -> AsyncGenerator[Row, None]: ...


class Page(Struct):
    """One page of a list."""

    items: list[Attachment]
    next_cursor: str | None


async def read_page(
    source: RowSource,
    search: Search,
    cursor: Cursor | None,
    limit: int,
    listing: object,
    shows: Callable[[str], bool] = lambda _parent: True,
) -> Page:
    wanted = MAX_LIMIT if is_filtered(search) else limit + 1
    asked = for_vendor(search)
    if cursor is None or is_wildcard(search):  # a wildcard's position is an id, which stays valid
        rows = source.scan(asked, cursor.position if cursor else (), wanted)
    else:
        rows = _resume(source, asked, cursor, wanted)
    items: list[Attachment] = []
    size = 0
    async with aclosing(rows):
        async for row in rows:
            if not (matches(search, row.attachment) and shows(row.attachment.parent)):
                continue
            if len(items) == limit or size > MAX_PAGE_BYTES:
                following = Cursor(row.position, row.attachment.id, mark(items[-1].id))
                return Page(items, encode_cursor(following, listing))
            items.append(row.attachment)
            size += _size_of(row.attachment)
    return Page(items, None)


def _size_of(item: Attachment) -> int:
    """Estimate an item's size. In memory, one emoji can make a text four times as large."""
    return max(len(msgspec.json.encode(item)), sys.getsizeof(item.description))


async def _resume(
    source: RowSource, search: Search, cursor: Cursor, wanted: int
) -> AsyncGenerator[Row, None]:
    found = False
    async with aclosing(source.scan(search, cursor.position, wanted)) as rows:
        async for row in rows:
            found = found or row.attachment.id == cursor.next_id
            if found:
                yield row
            elif row.position > cursor.position:
                break
    if not found:
        async with aclosing(_relocate(source, search, cursor)) as rows:
            async for row in rows:
                yield row


async def _relocate(source: RowSource, search: Search, cursor: Cursor) -> AsyncGenerator[Row, None]:
    """Rescan, and continue at the cursor's next item or after the last one that was returned."""
    start = _section(search, cursor.position)
    found, in_order, reached = False, True, None
    async with aclosing(source.scan(search, start, MAX_LIMIT)) as rows:
        async for row in rows:
            if found or row.attachment.id == cursor.next_id:
                found = True
                yield row
                continue
            found = mark(row.attachment.id) == cursor.previous_mark
            rank = _rank(source, search, row.position, row.attachment.ref)
            in_order, reached = in_order and (reached is None or reached <= rank), rank
    if found:
        return
    # Both neighbours are gone, so only the list's order can tell what came after them.
    if not in_order:
        raise InvalidRequest("The items around `cursor` are gone. Start the list again without it.")
    expected = _rank(source, search, cursor.position, Ref.from_id(cursor.next_id))
    async with aclosing(source.scan(search, start, MAX_LIMIT)) as rows:
        async for row in rows:
            if _rank(source, search, row.position, row.attachment.ref) > expected:
                yield row


def _rank(
    source: RowSource, search: Search, position: Position, ref: Ref
) -> tuple[Position, int, str]:
    """Return an item's place in the vendor's order: paths as text, and numbers by value."""
    if source.capabilities.folders:
        return _section(search, position), 0, ref.parent + ref.key
    return _section(search, position), len(ref.key), ref.key


def _section(search: Search, position: Position) -> Position:
    """Return the part of a position that selects the parent. Its last number is an offset."""
    return position[:-1] if search.parents else ()
