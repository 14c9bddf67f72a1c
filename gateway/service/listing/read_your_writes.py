"""Lists the vendor's current state, even if its index lags behind the gateway's own writes."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing

from adapters.errors import NotFound
from adapters.model import Attachment, Position, Row, Search
from gateway.cache.recent_writes import WriteNote
from gateway.runtime.connection import Connection
from gateway.service.listing.overlay import Unverified, WriteOverlay

_CONCURRENT_LOOKUPS = 5
_MAX_REPLY_ROWS = 1000  # for an adapter that does not mark where its replies end
_BEGINNING = (0,)


def scan_vendor(
    connection: Connection, search: Search, start: Position, wanted: int
) -> AsyncGenerator[Row, None]:
    """Call `Adapter.scan` past the cache, and merge in recent writes that the index lacks."""
    if connection.recent_writes is None or not search.parents:
        return connection.adapter.scan(search, start, wanted)
    return _with_overlay(connection, search, start, wanted)


class VendorSource:
    def __init__(self, connection: Connection) -> None:
        self.capabilities = connection.capabilities
        self._connection = connection

    def scan(self, search: Search, start: Position, wanted: int) -> AsyncGenerator[Row, None]:
        return scan_vendor(self._connection, search, start, wanted)


async def look_up(connection: Connection, note: WriteNote) -> Attachment | None:
    """Return the attachment that is at the note's path now, if any."""
    try:
        return await connection.adapter.get(note.ref)
    except NotFound:
        return None


async def _with_overlay(
    connection: Connection, search: Search, start: Position, wanted: int
) -> AsyncGenerator[Row, None]:
    assert connection.recent_writes is not None
    overlay = WriteOverlay(search, await connection.recent_writes.notes_for(search.parents))
    position, resuming, more = start or _BEGINNING, len(start) > 1, True
    async with aclosing(connection.adapter.scan(search, start, wanted)) as rows:
        while more:
            reply = await _next_reply(rows)
            more = bool(reply) and (reply[-1].ends_reply or len(reply) == _MAX_REPLY_ROWS)
            if resuming and reply:
                overlay.resume_at(reply[0])
                resuming = False
            entries = overlay.merge(reply, position, last=not more)
            async with aclosing(_verified(connection, entries)) as verified:
                async for row in verified:
                    yield row
            position = reply[-1].position if reply else position


async def _verified(
    connection: Connection, entries: list[Row | Unverified]
) -> AsyncGenerator[Row, None]:
    unverified = [entry[1] for entry in entries if not isinstance(entry, Row)]
    answers: list[Attachment | None] = []
    for entry in entries:
        if isinstance(entry, Row):
            yield entry
            continue
        if not answers:
            batch, unverified = unverified[:_CONCURRENT_LOOKUPS], unverified[_CONCURRENT_LOOKUPS:]
            answers = await asyncio.gather(*(look_up(connection, note) for note in batch))
        if found := answers.pop(0):
            yield Row(entry[0], found, ends_reply=not answers)


async def _next_reply(rows: AsyncGenerator[Row, None]) -> list[Row]:
    reply = []
    async for row in rows:
        reply.append(row)
        if row.ends_reply or len(reply) == _MAX_REPLY_ROWS:
            break
    return reply
