"""Sorts lists.

No vendor sorts across parents, so the gateway reads the whole list and sorts it. A cursor holds the
sort key of the last item, so no write between two pages can hide or repeat another item. The result
is cached in chunks, so that a page costs the same however long the list is.
"""

import asyncio
import math
import secrets
import unicodedata
from collections.abc import Callable
from contextlib import aclosing
from functools import partial

import msgspec
from msgspec import Struct

from adapters.errors import Unsupported
from adapters.model import Attachment, Search, decode_attachment
from gateway.cache.metadata import Cache, CacheKey, CacheLookup, Loaded
from gateway.service.listing.cursors import decode_token, encode_token
from gateway.service.listing.filters import for_vendor, matches
from gateway.service.listing.paging import MAX_LIMIT, MAX_PAGE_BYTES, Page, RowSource

MAX_SORTED = 10_000
_MAX_BUFFERED_BYTES = 16 << 20  # a larger list is cut down to the page, and is not cached
_CHUNK_LENGTH = 200
_VERSION = "o1"

# The parts: a flag that puts nulls last, the value as a number and as text, and two for the id.
SortKey = tuple[bool, int, str, int, str]


class _Cursor(Struct, array_like=True):
    after: SortKey


class _SortedRow(Struct, array_like=True):
    key: SortKey
    json: bytes


class _SortedItems(Struct):
    entries: list[_SortedRow]
    cacheable: bool  # no item was dropped, and none is still processing


class _ChunkIndex(Struct, array_like=True):
    token: bytes  # part of each chunk's key, so that chunks of two reads never mix
    last_keys: list[SortKey]  # the last key of each chunk


_decode_chunk = msgspec.msgpack.Decoder(list[_SortedRow]).decode


class SortOrder:
    """The order that `sort` asks for. Nulls come last, and ties go by id in the same direction."""

    def __init__(self, sort: str) -> None:
        self.descending = sort.startswith("-")
        self._field = sort.removeprefix("-")

    def key(self, item: Attachment) -> SortKey:
        value, ref = getattr(item, self._field), item.ref
        number = value if isinstance(value, int) else 0
        text = unicodedata.normalize("NFKD", value.casefold()) if isinstance(value, str) else ""
        # Numeric ids are compared by value, and paths as text.
        is_number = ref.key.isdecimal() and not ref.parent.endswith("/")
        tie = (len(ref.key), f"{ref.key} {ref.parent}") if is_number else (0, ref.parent + ref.key)
        return (value is None) != self.descending, number, text, *tie

    def follows(self, key: SortKey, after: SortKey | None) -> bool:
        return after is None or (key < after if self.descending else key > after)


class SortedPages:
    """Reads one page of a sorted list. `key_for` makes cache keys in the list's scope."""

    def __init__(
        self,
        search: Search,
        cursor: str | None,
        limit: int,
        listing: object,
        cache: Cache,
        key_for: Callable[..., CacheKey],
    ) -> None:
        self._search = search
        self._order = SortOrder(search.sort or "")
        self._after = decode_token(_VERSION, cursor, _Cursor, listing).after if cursor else None
        self._limit = limit
        self._listing = listing
        self._cache = cache
        self._key_for = partial(key_for, "sorted", search)
        self._index_key = self._key_for()

    async def read_page(
        self,
        source: RowSource,
        shows: Callable[[str], bool],
        cached: CacheLookup | None,
        fresh_until: float | None,
    ) -> Page:
        """Read and sort the whole list, and cache it if there are more pages.

        If `source` is a cached listing, `cached` is its entry and `fresh_until` its expiry.
        """
        cached = cached or await self._cache.lookup(self._index_key)
        items = await self._read(source, shows)
        page = self._page(items.entries)
        if cached and items.cacheable and page.next_cursor:
            await self._save(items.entries, cached, fresh_until)
        return page

    async def cached_page(self) -> Loaded | None:
        cached = await self._cache.lookup(self._index_key)
        if not (cached and cached.body and cached.fresh):
            return None
        index = msgspec.msgpack.decode(cached.body, type=_ChunkIndex)
        numbers = [
            number
            for number, key in enumerate(index.last_keys)
            if self._order.follows(key, self._after)
        ]
        # One more chunk is read, since the first may have only one item left. An item beyond the
        # page is needed to know that another page follows.
        needed = numbers[: 1 + math.ceil(self._limit / _CHUNK_LENGTH)]
        keys = [self._key_for(index.token, number) for number in needed]
        entries: list[_SortedRow] = []
        for chunk in await asyncio.gather(*map(self._cache.lookup, keys)):
            if chunk is None or not chunk.body:
                return None
            entries += _decode_chunk(chunk.body)
        body = msgspec.json.encode(self._page(entries))
        return Loaded(body, source_fresh_until=cached.fresh_until, from_vendor=False)

    async def _read(self, source: RowSource, shows: Callable[[str], bool]) -> _SortedItems:
        result, seen, size = _SortedItems([], cacheable=True), set[str](), 0
        async with aclosing(source.scan(for_vendor(self._search), (), MAX_LIMIT)) as rows:
            async for row in rows:
                item = row.attachment
                if item.id in seen or not (matches(self._search, item) and shows(item.parent)):
                    continue
                seen.add(item.id)
                if len(seen) > MAX_SORTED:
                    raise Unsupported(
                        f"`sort` works on up to {MAX_SORTED:,} items. Add a filter, give fewer "
                        "parents, or list without `sort`."
                    )
                result.cacheable &= item.status != "processing"
                result.entries.append(_SortedRow(self._order.key(item), msgspec.json.encode(item)))
                size += len(result.entries[-1].json)
                if size > _MAX_BUFFERED_BYTES:
                    page, following = self._split(self._sorted(result.entries))
                    result.entries, result.cacheable = page + following[:1], False
                    size = sum(len(entry.json) for entry in result.entries)
        result.entries = self._sorted(result.entries)
        return result

    def _page(self, entries: list[_SortedRow]) -> Page:
        page, following = self._split(entries)
        cursor = encode_token(_VERSION, _Cursor(page[-1].key), self._listing) if following else None
        return Page([decode_attachment(entry.json) for entry in page], cursor)

    async def _save(
        self, entries: list[_SortedRow], cached: CacheLookup, fresh_until: float | None
    ) -> None:
        starts = range(0, len(entries), _CHUNK_LENGTH)
        chunks = [entries[start : start + _CHUNK_LENGTH] for start in starts]
        index = _ChunkIndex(secrets.token_bytes(8), [chunk[-1].key for chunk in chunks])

        async def keep(key: CacheKey, value: object) -> None:
            loaded = Loaded(msgspec.msgpack.encode(value), source_fresh_until=fresh_until)
            await self._cache.save(key, cached.stamp, loaded)

        keys = [self._key_for(index.token, number) for number in range(len(chunks))]
        await asyncio.gather(*map(keep, keys, chunks), keep(self._index_key, index))

    def _sorted(self, entries: list[_SortedRow]) -> list[_SortedRow]:
        return sorted(entries, key=lambda entry: entry.key, reverse=self._order.descending)

    def _split(self, entries: list[_SortedRow]) -> tuple[list[_SortedRow], list[_SortedRow]]:
        """Split sorted entries into those on the page and those after it."""
        rest = [entry for entry in entries if self._order.follows(entry.key, self._after)]
        length = size = 0
        while length < min(self._limit, len(rest)) and size <= MAX_PAGE_BYTES:
            size += len(rest[length].json)
            length += 1
        return rest[:length], rest[length:]
