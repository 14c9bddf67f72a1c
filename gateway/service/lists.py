"""Reads one page of a list, from the cache if it can and otherwise from the vendor."""

from functools import partial

import msgspec
from msgspec.structs import asdict

from adapters.errors import NotFound, RateLimited, VendorError, VendorForbidden
from adapters.model import Search
from gateway.cache.metadata import WHOLE_CONNECTION, Cached, CacheLookup, Loaded
from gateway.runtime.connection import Connection
from gateway.service.event_publishing import publish_processed
from gateway.service.listing.cursors import decode_cursor
from gateway.service.listing.filters import check_search, for_vendor, is_wildcard
from gateway.service.listing.listing_cache import (
    CachedListing,
    ListingOutdatedError,
    cache_listed_items,
    listing_key,
)
from gateway.service.listing.paging import Page, RowSource, read_page
from gateway.service.listing.read_your_writes import VendorSource
from gateway.service.listing.sorting import SortedPages

# These are left out of a list's identity while unset, so cursors of earlier releases stay valid.
_OPTIONAL_IDENTITY_FIELDS = ("created_after", "created_before", "external_id", "private", "sort")


class PageRequest:
    """A validated request for one page. It can be kept and read any number of times."""

    def __init__(
        self, connection: Connection, search: Search, cursor: str | None, limit: int
    ) -> None:
        self._connection = connection
        self._search = search = check_search(connection, search, wildcards=True)
        self._listing = (connection.name, _identity(search))
        self._limit = limit
        one_parent = len(search.parents) == 1 and not (search.recursive or is_wildcard(search))
        self._parent = search.parents[0] if one_parent else None
        # Only a list of links can show parents for which the client's scope was not checked.
        viewer = (connection.tenant, connection.scope if search.linked_to else None)
        scope = self._parent or WHOLE_CONNECTION
        key_for = partial(connection.cache.key_for, scope, viewer)
        self._cache_key = key_for("page", search, cursor, limit)
        self._sorted = self._cursor = None
        if search.sort:
            self._sorted = SortedPages(
                search, cursor, limit, self._listing, connection.cache, key_for
            )
        elif cursor:
            self._cursor = decode_cursor(cursor, self._listing)

    async def read(self, *, refresh: bool) -> Cached:
        load = self._refresh if refresh else self._load
        return await self._connection.cache.read(self._cache_key, load, refresh=refresh)

    async def _refresh(self) -> Loaded:
        return await self._load_from(await self._cached_listing(), reuse=False)

    async def _load(self) -> Loaded:
        if self._sorted and (loaded := await self._sorted.cached_page()):
            return loaded
        cached = await self._cached_listing()
        try:
            return await self._load_from(cached, reuse=bool(cached and cached.fresh))
        except ListingOutdatedError:
            return await self._load_from(cached, reuse=False)
        except (VendorError, RateLimited):
            if cached is None or cached.fresh:
                raise
            stale = CachedListing(self._connection, cached, reuse=True)
            if not stale.complete:
                raise
            return _loaded(await self._page(stale, cached), stale)

    async def _cached_listing(self) -> CacheLookup | None:
        if self._parent is None:
            return None
        return await self._connection.cache.lookup(listing_key(self._connection, self._parent))

    async def _load_from(self, cached: CacheLookup | None, *, reuse: bool) -> Loaded:
        connection, search = self._connection, self._search
        rows = CachedListing(connection, cached, reuse=reuse) if cached else None
        vendor_filtered = any(
            getattr(for_vendor(search), name) for name in connection.adapter.vendor_filters
        )
        if rows and vendor_filtered and not rows.complete:
            rows = None
        # Linked items are not cached singly, since a link may carry less than the attachment does.
        before = (
            None if search.linked_to else cached or await connection.cache.lookup(self._cache_key)
        )
        try:
            page = await self._page(rows or VendorSource(connection), cached)
        except (NotFound, VendorForbidden):
            if cached is not None:
                # Otherwise the next outage of the vendor would serve the listing as a stale entry.
                await connection.cache.drop(cached.cache_key)
            raise
        if not search.linked_to:
            await publish_processed(connection, page.items)
        if rows:
            await rows.save()
        if before and (rows is None or rows.has_uncached_rows):
            uncached = [item for item in page.items if rows is None or not rows.has_cached(item)]
            await cache_listed_items(connection, before, uncached)
        return _loaded(page, rows)

    async def _page(self, source: RowSource, cached: CacheLookup | None) -> Page:
        shows = self._connection.in_scope
        if self._sorted:
            fresh_until = source.fresh_until if isinstance(source, CachedListing) else None
            return await self._sorted.read_page(source, shows, cached, fresh_until)
        return await read_page(
            source, self._search, self._cursor, self._limit, self._listing, shows
        )


def _loaded(page: Page, rows: CachedListing | None) -> Loaded:
    processed = all(item.status != "processing" for item in page.items)
    loaded = Loaded(msgspec.json.encode(page), processed)
    if rows is not None:
        loaded.source_fresh_until, loaded.from_vendor = rows.fresh_until, rows.asked_vendor
    return loaded


def _identity(search: Search) -> dict[str, object]:
    fields = asdict(search).items()
    return {
        name: value
        for name, value in fields
        if value is not None or name not in _OPTIONAL_IDENTITY_FIELDS
    }
