"""Pages that behave alike on every vendor: full until the last, and with no empty one after it.

Vendors page by offset, so a delete between two pages would hide an item and an upload would
repeat one. A cursor therefore names the item that comes next, and its position is only a hint.
"""

from collections.abc import AsyncGenerator
from contextlib import aclosing

from msgspec import Struct

from adapters.contract import Adapter
from adapters.errors import InvalidRequest
from adapters.ids import Ref
from adapters.model import Attachment, Position, Row, Search
from gateway.service.listing.cursors import Cursor, encode_cursor, mark
from gateway.service.listing.filters import for_vendor, is_filtered, matches

MAX_LIMIT = 500


class Page(Struct):
    """One page of a list."""

    items: list[Attachment]
    next_cursor: str | None


async def read_page(
    adapter: Adapter, search: Search, cursor: Cursor | None, limit: int, listing: object
) -> Page:
    wanted = MAX_LIMIT if is_filtered(search) else limit + 1
    asked = for_vendor(search)
    rows = _resume(adapter, asked, cursor, wanted) if cursor else adapter.scan(asked, (), wanted)
    items: list[Attachment] = []
    async with aclosing(rows):
        async for row in rows:
            if not matches(search, row.attachment):
                continue
            if len(items) == limit:
                following = Cursor(row.position, row.attachment.id, mark(items[-1].id))
                return Page(items, encode_cursor(following, listing))
            items.append(row.attachment)
    return Page(items, None)


async def _resume(
    adapter: Adapter, search: Search, cursor: Cursor, wanted: int
) -> AsyncGenerator[Row, None]:
    found = False
    async with aclosing(adapter.scan(search, cursor.position, wanted)) as rows:
        async for row in rows:
            found = found or row.attachment.id == cursor.next_id
            if found:
                yield row
            elif row.position > cursor.position:
                break
    if not found:
        async with aclosing(_relocate(adapter, search, cursor)) as rows:
            async for row in rows:
                yield row


async def _relocate(adapter: Adapter, search: Search, cursor: Cursor) -> AsyncGenerator[Row, None]:
    """Go on from the expected item, or from the one after the last that was returned."""
    start = _section(search, cursor.position)
    found, in_order, reached = False, True, None
    async with aclosing(adapter.scan(search, start, MAX_LIMIT)) as rows:
        async for row in rows:
            if found or row.attachment.id == cursor.next_id:
                found = True
                yield row
                continue
            found = mark(row.attachment.id) == cursor.previous_mark
            rank = _rank(adapter, search, row.position, row.attachment.ref)
            in_order, reached = in_order and (reached is None or reached <= rank), rank
    if found:
        return
    # Both neighbours are gone, so only the list's order can tell what came after them.
    if not in_order:
        raise InvalidRequest("The items around `cursor` are gone. Start the list again without it.")
    expected = _rank(adapter, search, cursor.position, Ref.from_id(cursor.next_id))
    async with aclosing(adapter.scan(search, start, MAX_LIMIT)) as rows:
        async for row in rows:
            if _rank(adapter, search, row.position, row.attachment.ref) > expected:
                yield row


def _rank(
    adapter: Adapter, search: Search, position: Position, ref: Ref
) -> tuple[Position, int, str]:
    """The order that adapters ask their vendors for: paths as text, and numbers by value."""
    if adapter.capabilities.folders:
        return _section(search, position), 0, ref.parent + ref.key
    return _section(search, position), len(ref.key), ref.key


def _section(search: Search, position: Position) -> Position:
    """The part of a position that chooses among the parents. The last number is an offset."""
    return position[:-1] if search.parents else ()
