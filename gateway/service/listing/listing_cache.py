"""Caches a parent's listing, so that other pages, filters and single reads need no vendor call."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncGenerator
from contextlib import aclosing

import msgspec
from msgspec import Struct

from adapters.ids import Ref
from adapters.model import Attachment, Position, Row, Search, decode_attachment
from gateway.cache.metadata import CacheKey, Loaded, Lookup
from gateway.runtime.connection import Connection
from gateway.service.listing.read_your_writes import scan_vendor

_MAX_ROWS = 1000
_MAX_BYTES = 1 << 20
_ROWS_ASKED_FOR = 500


class _CachedRow(Struct, array_like=True):
    position: Position
    id: str
    json: bytes


class _Rows(Struct, array_like=True):
    rows: list[_CachedRow] = []
    complete: bool = False


class Outdated(Exception):
    """The vendor's list no longer goes on where the cached one ends."""


_decode_rows = msgspec.msgpack.Decoder(_Rows).decode


def listing_key(connection: Connection, parent: str) -> CacheKey:
    """A parent's first rows, unfiltered."""
    return connection.cache.key_for(parent, connection.tenant, "rows", parent)


def listed_items_key(connection: Connection, parent: str) -> CacheKey:
    """The parent's attachments on the last page of any other list that had some."""
    return connection.cache.key_for(parent, connection.tenant, "listed", parent)


async def find_listed(connection: Connection, ref: Ref) -> Loaded | None:
    """An attachment as the latest list showed it, which may be stale."""
    keys = listing_key(connection, ref.parent), listed_items_key(connection, ref.parent)
    entries = [held for held in await asyncio.gather(*map(connection.cache.lookup, keys)) if held]
    wanted = ref.id
    for held in sorted(entries, key=lambda held: -held.fresh_until):
        for row in _decode_rows(held.body).rows if held.body else ():
            if row.id == wanted:
                processed = decode_attachment(row.json).status != "processing"
                return Loaded(row.json, processed, held.fresh_until, from_vendor=False)
    return None


async def keep_listed_items(
    connection: Connection, before: Lookup, items: list[Attachment]
) -> None:
    by_parent, size = defaultdict[str, list[_CachedRow]](list), 0
    for item in items:
        json = msgspec.json.encode(item)
        size += len(json)
        if size > _MAX_BYTES:
            break
        by_parent[item.parent].append(_CachedRow((), item.id, json))

    processing = {item.parent for item in items if item.status == "processing"}
    replies = {
        listed_items_key(connection, parent): Loaded(
            msgspec.msgpack.encode(_Rows(rows)), parent not in processing
        )
        for parent, rows in by_parent.items()
    }
    await connection.cache.keep_narrower(before, replies)


class CachedListing:
    """Lists one parent: first the cached rows, then the rest from the vendor."""

    def __init__(self, connection: Connection, held: Lookup, *, reuse: bool) -> None:
        self.capabilities = connection.capabilities
        self.asked_vendor = False
        self.went_beyond = False  # it has yielded rows that are not kept
        self._connection = connection
        self._held = held
        self._known = _decode_rows(held.body) if held.body and reuse else _Rows()
        self.fresh_until = held.fresh_until if held.body and reuse else None
        self._ids = {row.id for row in self._known.rows}
        self._size = sum(len(row.json) for row in self._known.rows)
        self._processed = True
        self._grown = False

    @property
    def complete(self) -> bool:
        return self._known.complete

    def keeps(self, item: Attachment) -> bool:
        return item.id in self._ids

    async def scan(self, search: Search, start: Position, wanted: int) -> AsyncGenerator[Row, None]:
        known = self._known.rows
        for kept in list(known):
            if kept.position >= start:
                yield Row(kept.position, decode_attachment(kept.json))
        if self.complete:
            return
        self.asked_vendor = True
        if start and (not known or start > known[-1].position):
            self.went_beyond = True
            rest = scan_vendor(self._connection, search, start, wanted)
        else:
            rest = self._read_more(Search(parents=search.parents))
        async with aclosing(rest):
            async for row in rest:
                yield row

    async def save(self) -> None:
        if self._grown:
            loaded = Loaded(msgspec.msgpack.encode(self._known), self._processed, self.fresh_until)
            await self._connection.cache.keep(self._held.cache_key, self._held.stamp, loaded)

    async def _read_more(self, search: Search) -> AsyncGenerator[Row, None]:
        # A reply is kept whole before its first row is yielded, since the reader may stop there.
        reply: list[Row] = []
        async with aclosing(self._after_known(search)) as rows:
            async for row in rows:
                reply.append(row)
                if not self._keep(row) or row.ends_reply:
                    for each in reply:
                        yield each
                    reply = []
        if not self.went_beyond:
            self._known.complete = self._grown = True
        for each in reply:
            yield each

    async def _after_known(self, search: Search) -> AsyncGenerator[Row, None]:
        """Starts at the last known row, which proves that no delete has shifted the offsets."""
        last = self._known.rows[-1] if self._known.rows else None
        scan = scan_vendor(self._connection, search, last.position if last else (), _ROWS_ASKED_FOR)
        async with aclosing(scan) as rows:
            async for row in rows:
                if last is None:
                    if row.attachment.id not in self._ids:
                        yield row
                elif row.attachment.id == last.id:
                    last = None
                elif row.position > last.position:
                    break
        if last is not None:
            raise Outdated

    def _keep(self, row: Row) -> bool:
        if not self.went_beyond:
            kept = _CachedRow(row.position, row.attachment.id, msgspec.json.encode(row.attachment))
            self._size += len(kept.json)
            self.went_beyond = self._size > _MAX_BYTES or len(self._ids) >= _MAX_ROWS
            if not self.went_beyond:
                self._known.rows.append(kept)
                self._ids.add(kept.id)
                self._processed &= row.attachment.status != "processing"
                self._grown = True
        return not self.went_beyond
