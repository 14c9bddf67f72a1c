"""Tells new content from old where the vendor's metadata is the same for both."""

import secrets
from contextlib import suppress

from adapters.ids import Ref
from gateway.store.contract import Store, StoreUnavailable, make_key
from gateway.store.digests import digest

_LIFETIME = 24 * 3600


class Revisions:
    """A random mark for each attachment that was written lately, which goes into its ETag."""

    def __init__(self, store: Store, connection: str) -> None:
        self._store = store
        self._connection = connection

    async def of(self, ref: Ref) -> bytes:
        with suppress(StoreUnavailable):
            return (await self._store.get([self._key(ref)]))[0] or b""
        return b""

    async def advance(self, ref: Ref) -> None:
        for evictable in (True, False):  # a store that is short of room refuses the first
            with suppress(StoreUnavailable):
                mark = secrets.token_bytes(8)
                return await self._store.put(self._key(ref), mark, _LIFETIME, evictable=evictable)
        return None

    def _key(self, ref: Ref) -> str:
        return make_key(self._connection, "revision1", digest(ref.id))
