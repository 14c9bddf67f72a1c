"""Cached reads: lists, one attachment, and a parent's limits."""

import msgspec
from msgspec.structs import replace

from adapters.ids import Ref
from adapters.model import Attachment, Limits, Search
from gateway.runtime.connection import Connection
from gateway.service.listing.cursors import decode_cursor
from gateway.service.listing.filters import check_search
from gateway.service.listing.paging import read_page
from gateway.state.cache import WHOLE_CONNECTION, Cached, Loaded

_decode_attachment = msgspec.json.Decoder(Attachment).decode


class PageRequest:
    """A checked request for one page. It can be kept, and read any number of times."""

    def __init__(
        self, connection: Connection, search: Search, cursor: str | None, limit: int
    ) -> None:
        self._connection = connection
        self._search = search = check_search(connection, search)
        self._listing = (connection.name, search)
        self._cursor = decode_cursor(cursor, self._listing) if cursor else None
        self._limit = limit
        one_parent = len(search.parents) == 1 and not search.recursive
        scope = search.parents[0] if one_parent else WHOLE_CONNECTION
        self._slot = connection.cache.slot(scope, connection.tenant, "list", search, cursor, limit)

    async def read(self, *, refresh: bool) -> Cached:
        return await self._connection.cache.read(self._slot, self._load, refresh=refresh)

    async def _load(self) -> Loaded:
        page = await read_page(
            self._connection.adapter, self._search, self._cursor, self._limit, self._listing
        )
        settled = all(item.status != "processing" for item in page.items)
        return Loaded(msgspec.json.encode(page), settled)


async def read_attachment(connection: Connection, ref: Ref, *, refresh: bool = False) -> Cached:
    async def load() -> Loaded:
        attachment = await connection.adapter.get(ref)
        return Loaded(msgspec.json.encode(attachment), attachment.status != "processing")

    slot = connection.cache.slot(ref.parent, connection.tenant, "attachment", ref)
    return await connection.cache.read(slot, load, refresh=refresh)


async def get_attachment(connection: Connection, ref: Ref, *, refresh: bool = False) -> Attachment:
    attachment = _decode_attachment((await read_attachment(connection, ref, refresh=refresh)).body)
    if attachment.status == "processing" and not refresh:
        return await get_attachment(connection, ref, refresh=True)
    return attachment


async def read_limits(connection: Connection, parent: str, *, refresh: bool = False) -> Cached:
    own_limit = connection.max_upload_size

    async def load() -> Loaded:
        limits = await connection.adapter.limits(parent)
        max_size = min(limits.max_size or own_limit, own_limit)
        return Loaded(msgspec.json.encode(replace(limits, max_size=max_size)))

    slot = connection.cache.slot(parent, connection.tenant, "limits", parent, own_limit)
    return await connection.cache.read(slot, load, refresh=refresh)


async def get_limits(connection: Connection, parent: str, *, refresh: bool = False) -> Limits:
    cached = await read_limits(connection, parent, refresh=refresh)
    return msgspec.json.decode(cached.body, type=Limits)
