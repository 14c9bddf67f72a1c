"""Caches a parent's listing, so that other pages, filters and single reads need no vendor call."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncGenerator
from contextlib import aclosing

import msgspec
from msgspec import Struct

from adapters.ids import Ref
from adapters.model import Attachment, Position, Row, Search, decode_attachment
from gateway.cache.metadata import CacheKey, CacheLookup, Loaded
from gateway.runtime.connection import Connection
from gateway.service.listing.read_your_writes import scan_vendor

_MAX_ROWS = 1000
_MAX_BYTES = 1 << 20
_PAGE_SIZE = 500


class _CachedRow(Struct, array_like=True):
    position: Position
    id: str
    json: bytes


class _Rows(Struct, array_like=True):
    rows: list[_CachedRow] = []
    complete: bool = False


class ListingOutdatedError(Exception):
    """The vendor's list no longer continues from the last cached row."""


_decode_rows = msgspec.msgpack.Decoder(_Rows).decode


def listing_key(connection: Connection, parent: str) -> CacheKey:
    """Return the cache key of a parent's first rows, unfiltered."""
    return connection.cache.key_for(parent, connection.tenant, "rows", parent)


def listed_items_key(connection: Connection, parent: str) -> CacheKey:
    """Return the cache key of a parent's attachments on the latest page of any other list."""
    return connection.cache.key_for(parent, connection.tenant, "listed", parent)


async def find_listed(connection: Connection, ref: Ref) -> Loaded | None:
    """Return an attachment as the latest cached list showed it, which may be stale."""
    keys = listing_key(connection, ref.parent), listed_items_key(connection, ref.parent)
    entries = filter(None, await asyncio.gather(*map(connection.cache.lookup, keys)))
    wanted = ref.id
    for cached in sorted(entries, key=lambda cached: -cached.fresh_until):
        for row in _decode_rows(cached.body).rows if cached.body else ():
            if row.id == wanted:
                processed = decode_attachment(row.json).status != "processing"
                return Loaded(row.json, processed, cached.fresh_until, from_vendor=False)
    return None


async def cache_listed_items(
    connection: Connection, before: CacheLookup, items: list[Attachment]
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
    await connection.cache.save_parts(before, replies)


class CachedListing:
    """Lists one parent: first the cached rows, then the rest from the vendor."""

    def __init__(self, connection: Connection, cached: CacheLookup, *, reuse: bool) -> None:
        self.capabilities = connection.capabilities
        self.asked_vendor = False
        self.has_uncached_rows = False  # whether `scan` went past the rows that are cached
        self._connection = connection
        self._cached = cached
        self._known = _decode_rows(cached.body) if cached.body and reuse else _Rows()
        self.fresh_until = cached.fresh_until if cached.body and reuse else None
        self._ids = {row.id for row in self._known.rows}
        self._size = sum(len(row.json) for row in self._known.rows)
        self._processed = True
        self._changed = False

    @property
    def complete(self) -> bool:
        return self._known.complete

    def has_cached(self, item: Attachment) -> bool:
        return item.id in self._ids

    async def scan(self, search: Search, start: Position, wanted: int) -> AsyncGenerator[Row, None]:
        known = self._known.rows
        for stored in list(known):
            if stored.position >= start:
                yield Row(stored.position, decode_attachment(stored.json))
        if self.complete:
            return
        self.asked_vendor = True
        if start and (not known or start > known[-1].position):
            self.has_uncached_rows = True
            rest = scan_vendor(self._connection, search, start, wanted)
        else:
            rest = self._read_more(Search(parents=search.parents))
        async with aclosing(rest):
            async for row in rest:
                yield row

    async def save(self) -> None:
        if self._changed:
            loaded = Loaded(msgspec.msgpack.encode(self._known), self._processed, self.fresh_until)
            await self._connection.cache.save(self._cached.cache_key, self._cached.stamp, loaded)

    async def _read_more(self, search: Search) -> AsyncGenerator[Row, None]:
        # Each vendor reply is cached whole before it is yielded, since the reader may stop early.
        reply: list[Row] = []
        async with aclosing(self._after_known(search)) as rows:
            async for row in rows:
                reply.append(row)
                if not self._add(row) or row.ends_reply:
                    for each in reply:
                        yield each
                    reply = []
        if not self.has_uncached_rows:
            self._known.complete = self._changed = True
        for each in reply:
            yield each

    async def _after_known(self, search: Search) -> AsyncGenerator[Row, None]:
        """Yield the rows after the last cached row. Meeting it proves that no offset shifted."""
        last = self._known.rows[-1] if self._known.rows else None
        scan = scan_vendor(self._connection, search, last.position if last else (), _PAGE_SIZE)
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
            raise ListingOutdatedError

    def _add(self, row: Row) -> bool:
        if not self.has_uncached_rows:
            stored = _CachedRow(
                row.position, row.attachment.id, msgspec.json.encode(row.attachment)
            )
            self._size += len(stored.json)
            self.has_uncached_rows = self._size > _MAX_BYTES or len(self._ids) >= _MAX_ROWS
            if not self.has_uncached_rows:
                self._known.rows.append(stored)
                self._ids.add(stored.id)
                self._processed &= row.attachment.status != "processing"
                self._changed = True
        return not self.has_uncached_rows
