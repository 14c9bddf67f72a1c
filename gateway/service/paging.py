"""Pages that behave alike on every vendor: full until the last, and with no empty one after it.

Vendors page by offset, so a delete between two pages would hide an item and an upload would
repeat one. A cursor therefore names the item that comes next, and its position is only a hint.
"""

from collections.abc import AsyncGenerator
from contextlib import aclosing

from msgspec import Struct

from adapters.contract import Adapter
from adapters.ids import Ref
from adapters.model import Attachment, Row, Search
from gateway.service.cursors import Cursor, encode_cursor, mark
from gateway.service.filters import is_filtered, matches

MAX_LIMIT = 500


class Page(Struct):
    """One page of a list."""

    items: list[Attachment]
    next_cursor: str | None


async def read_page(
    adapter: Adapter, search: Search, cursor: Cursor | None, limit: int, listing: object
) -> Page:
    wanted = MAX_LIMIT if is_filtered(search) else limit + 1
    rows = _resume(adapter, search, cursor, wanted) if cursor else adapter.scan(search, (), wanted)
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
    if found or (start := await _relocate(adapter, search, cursor)) is None:
        return
    async with aclosing(adapter.scan(search, start.position, wanted)) as rows:
        async for row in rows:
            found = found or row.attachment.id == start.attachment.id
            if found or row.position > start.position:
                yield row


async def _relocate(adapter: Adapter, search: Search, cursor: Cursor) -> Row | None:
    """The row to go on from: the expected one, or the one that has taken its place."""
    expected = _sort_key(Ref.from_id(cursor.next_id))
    passed_previous = False
    first_later = None
    async with aclosing(adapter.scan(search, (), MAX_LIMIT)) as rows:
        async for row in rows:
            if passed_previous or row.attachment.id == cursor.next_id:
                return row
            passed_previous = mark(row.attachment.id) == cursor.previous_mark
            if first_later is None and _sort_key(row.attachment.ref) > expected:
                first_later = row
    return None if passed_previous else first_later


def _sort_key(ref: Ref) -> str:
    """Close to every vendor's order; needed only when both neighbours are gone."""
    return ref.parent + (ref.key.zfill(20) if ref.key.isdecimal() else ref.key)
