"""Cached reads: one attachment, and a parent's limits."""

import asyncio
from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from adapters.errors import (
    NotFound,
    PreconditionFailed,
    RateLimited,
    VendorError,
    VendorForbidden,
)
from adapters.ids import Ref
from adapters.model import Attachment, Limits, decode_attachment
from gateway.cache.metadata import Cached, CacheKey, Loaded
from gateway.runtime.connection import Connection
from gateway.service.event_publishing import publish_processed
from gateway.service.listing.listing_cache import find_listed, listed_items_key, listing_key
from gateway.service.lists import PageRequest as PageRequest  # this import path is public


def attachment_key(connection: Connection, ref: Ref) -> CacheKey:
    return connection.cache.key_for(ref.parent, connection.tenant, "attachment", ref)


async def read_attachment(connection: Connection, ref: Ref, *, refresh: bool = False) -> Cached:
    async def load() -> Loaded:
        revision, listed = await asyncio.gather(
            connection.revisions.of(ref),
            asyncio.sleep(0) if refresh else find_listed(connection, ref),
        )
        return replace(await _from_list_or_vendor(connection, ref, listed), revision=revision)

    return await connection.cache.read(attachment_key(connection, ref), load, refresh=refresh)


async def cached_attachment(connection: Connection, ref: Ref) -> Attachment | None:
    """Return the attachment if the cache has a fresh copy. The vendor is not called."""
    cached = await connection.cache.lookup(attachment_key(connection, ref))
    if cached and cached.body and cached.fresh:
        return decode_attachment(cached.body)
    listed = await find_listed(connection, ref)
    return decode_attachment(listed.body) if listed and listed.fresh else None


async def get_attachment(connection: Connection, ref: Ref, *, refresh: bool = False) -> Attachment:
    attachment = decode_attachment((await read_attachment(connection, ref, refresh=refresh)).body)
    if attachment.status == "processing" and not refresh:
        return await get_attachment(connection, ref, refresh=True)
    return attachment


async def require_version(connection: Connection, ref: Ref, if_match: Sequence[str]) -> Attachment:
    """Read the attachment past the cache, and check its ETag. The caller holds its path lock."""
    current = await read_attachment(connection, ref, refresh=True)
    if "*" not in if_match and current.etag not in if_match:
        raise PreconditionFailed(
            "If-Match is not the ETag of the attachment as it is now. Nothing was changed."
        )
    return decode_attachment(current.body)


async def read_limits(connection: Connection, parent: str, *, refresh: bool = False) -> Cached:
    own_limit = connection.max_upload_size

    async def load() -> Loaded:
        limits = await connection.adapter.limits(parent)
        max_size = min(limits.max_size or own_limit, own_limit)
        return Loaded(msgspec.json.encode(replace(limits, max_size=max_size)))

    cache_key = connection.cache.key_for(parent, connection.tenant, "limits", parent, own_limit)
    return await connection.cache.read(cache_key, load, refresh=refresh)


async def get_limits(connection: Connection, parent: str, *, refresh: bool = False) -> Limits:
    cached = await read_limits(connection, parent, refresh=refresh)
    return msgspec.json.decode(cached.body, type=Limits)


async def _from_list_or_vendor(connection: Connection, ref: Ref, listed: Loaded | None) -> Loaded:
    if listed and listed.fresh:
        return listed
    try:
        attachment = await connection.adapter.get(ref)
    except (NotFound, VendorForbidden):  # a cached list must not bring the attachment back
        parent = ref.parent
        await connection.cache.drop(
            listing_key(connection, parent), listed_items_key(connection, parent)
        )
        raise
    except (VendorError, RateLimited):
        if listed is None:
            raise
        return listed
    await publish_processed(connection, [attachment])
    return Loaded(msgspec.json.encode(attachment), attachment.status != "processing")
