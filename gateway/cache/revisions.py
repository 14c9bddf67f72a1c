"""Tells new content from old when the vendor's metadata is the same for both.

Each attachment that is read or written gets a random revision, which goes into its ETag. A lost
revision is replaced by a new one, so an ETag from before the loss never matches. A revision starts
with the connection's revision epoch, and counts as lost once that epoch has changed.
"""

import asyncio
import secrets
from collections.abc import Iterable
from contextlib import suppress

from adapters.ids import Ref
from gateway.cache.epochs import revision_epoch_key
from gateway.store.contract import Store, StoreUnavailable, make_key
from gateway.store.digests import digest

_LIFETIME = 24 * 3600
_LOW_MEMORY_LIFETIME = 600
_EPOCH_LIFETIME = 365 * 24 * 3600
_SIZE = 8  # bytes in an epoch, in the random part, and in a whole revision of release 0.2


class Revisions:
    def __init__(self, store: Store, connection: str) -> None:
        self._store = store
        self._connection = connection
        self._epoch_key = revision_epoch_key(connection)

    async def of(self, ref: Ref) -> bytes:
        """Return an attachment's revision. While the store is down, every call gets a new one."""
        key = self._key(ref)
        with suppress(StoreUnavailable):
            epoch, held = await self._store.get([self._epoch_key, key])
            if held and (len(held) == _SIZE or held[:_SIZE] == (epoch or b"")[:_SIZE]):
                return held
            if held:
                await self._store.release(key, held)
            return await self._claim(key, _revision_in(epoch or await self._epoch()))
        return _random()

    async def new_revision(self) -> bytes:
        """Make a revision for the result of a write that is about to start."""
        with suppress(StoreUnavailable):
            return _revision_in(await self._epoch())
        return _revision_in(_random())

    async def advance(self, changed: Iterable[Ref], result: Ref | None, revision: bytes) -> None:
        """Delete the revisions of what a write has changed, and give `revision` to its result."""
        ended = [self._key(ref) for ref in changed if ref != result]
        steps = [self._store.delete(ended)] if ended else []
        if result is not None:
            steps.append(self._replace(self._key(result), revision))
        # After a failed delete, the store itself deletes the epoch as soon as it can.
        for outcome in await asyncio.gather(*steps, return_exceptions=True):
            if outcome is not None and not isinstance(outcome, StoreUnavailable):
                raise outcome

    async def _replace(self, key: str, revision: bytes) -> None:
        try:
            await self._store.put(key, revision, _LIFETIME, evictable=True)
        except StoreUnavailable:
            await self._store.delete([key])

    async def _claim(self, key: str, revision: bytes) -> bytes:
        with suppress(StoreUnavailable):
            return await self._store.claim(key, revision, _LIFETIME, evictable=True)
        # If-Match must still work while the store is too full for evictable values.
        return await self._store.claim(
            key, revision, _LOW_MEMORY_LIFETIME, evictable=False, durable=False
        )

    async def _epoch(self) -> bytes:
        return await self._store.claim(
            self._epoch_key, _random(), _EPOCH_LIFETIME, evictable=False, durable=False
        )

    def _key(self, ref: Ref) -> str:
        return make_key(self._connection, "revision1", digest(ref.id))


def _revision_in(epoch: bytes) -> bytes:
    return epoch[:_SIZE] + _random()


def _random() -> bytes:
    return secrets.token_bytes(_SIZE)
