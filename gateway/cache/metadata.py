"""The metadata cache, which holds encoded replies that a write on any replica invalidates.

An entry is stamped with two random tokens, which are read before the vendor is asked: the epoch of
the connection, and the generation of the entry's scope (usually a parent). A write deletes a token.
An entry whose stamp no longer matches is never served, even if it was stored after that write.
"""

import asyncio
import hashlib
import math
import secrets
import time
import unicodedata
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Literal, NamedTuple

import msgspec
from cachetools import LRUCache
from msgspec import Struct
from msgspec.structs import replace

from adapters.errors import NotFound, RateLimited, VendorError, VendorForbidden
from adapters.names import composed
from gateway.cache.epochs import epoch_key
from gateway.limits.low_priority import low_priority_request
from gateway.locks.single_flight import SingleFlight
from gateway.metrics import ConnectionMonitor
from gateway.settings import CacheSettings
from gateway.store.contract import Store, StoreUnavailable, make_key
from gateway.store.digests import digest

WHOLE_CONNECTION = ""  # the scope of a reply that spans parents
_PROCESSING_TTL_SECONDS = 1
_MIN_TOKEN_SECONDS = 3600
_TOKEN_SIZE = 12
_FILLS_REMEMBERED = 1024
_CLOCK_TOLERANCE_SECONDS = 1


class Loaded(Struct):
    """A reply that a loader has produced for the cache."""

    body: bytes
    processed: bool = True  # false while an item is still processing
    source_fresh_until: float | None = None  # set if the reply is built from another entry
    from_vendor: bool = True
    revision: bytes = b""  # is mixed into the ETag

    @property
    def fresh(self) -> bool:
        return self.source_fresh_until is None or self.source_fresh_until > time.time()


class CacheLookup(Struct):
    """The contents of a key, and the `stamp` under which a later vendor reply may be saved."""

    cache_key: "CacheKey"
    stamp: bytes
    body: bytes | None
    fresh_until: float

    @property
    def fresh(self) -> bool:
        return self.fresh_until > time.time()


class Cached(Struct):
    body: bytes
    etag: str
    status: str  # the parameters of a Cache-Status header


class CacheKey(NamedTuple):
    """The store keys of one reply and of its two tokens."""

    epoch: str
    generation: str
    entry: str


class _Entry(Struct, array_like=True):
    stamp: bytes
    fresh_until: float  # on the store's clock while stored, and on this machine's once read
    etag: str
    body: bytes


# A "derived" reply was built from other cache entries, without asking the vendor.
_FillOutcome = Literal["stored", "not stored", "derived"]
Loader = Callable[[], Awaitable[Loaded]]
_decode_entry = msgspec.msgpack.Decoder(_Entry).decode


class Cache:
    def __init__(
        self,
        store: Store,
        settings: CacheSettings,
        connection: str,
        fingerprint: str | Callable[[], str],
        monitor: ConnectionMonitor,
    ) -> None:
        self._store = store
        self._settings = settings
        self._connection = connection
        self._fingerprint_source = fingerprint
        self._results = monitor.cache
        self._epoch_key = epoch_key(connection)
        self._token_seconds = max(_MIN_TOKEN_SECONDS, 10 * (settings.ttl + settings.stale_if_error))
        self._fills: SingleFlight[tuple[_Entry, _FillOutcome]] = SingleFlight()
        self._fill_count = 0
        self._last_fill: LRUCache[str, int] = LRUCache(_FILLS_REMEMBERED)  # `_fill_count`, by key

    @cached_property
    def _fingerprint(self) -> str:
        """A hash of the settings, so that replicas with different settings share no entries."""
        given = self._fingerprint_source
        return given if isinstance(given, str) else given()  # too slow to compute at start-up

    def key_for(self, scope: str, *identity: object) -> CacheKey:
        if composed(scope) != unicodedata.normalize("NFD", scope):
            scope = WHOLE_CONNECTION  # a write may use another Unicode form of this name
        entry = make_key(self._connection, "entry", digest(self._fingerprint, *identity))
        return CacheKey(self._epoch_key, self._generation_key(scope), entry)

    async def read(
        self, cache_key: CacheKey, load: Loader, *, refresh: bool = False, reread: bool = False
    ) -> Cached:
        if not self._settings.ttl:
            return await self._bypass(load)
        fills_before = self._fill_count
        try:
            stamp, entry = await self._get_entry(cache_key)
        except StoreUnavailable:
            return await self._bypass(load)
        if refresh:
            return await self._read_through(cache_key, stamp, load, None, refresh=True)
        if entry is not None and (ttl := entry.fresh_until - time.time()) > 0:
            self._results["hit"].inc()
            return Cached(entry.body, entry.etag, f"hit; ttl={int(ttl)}")
        if not reread and self._last_fill.get(cache_key.entry, 0) > fills_before:
            # A fill ended while this lookup was in flight, too late to join it. So look again.
            return await self.read(cache_key, load, reread=True)
        return await self._read_through(cache_key, stamp, load, entry, refresh=False)

    async def lookup(self, cache_key: CacheKey) -> CacheLookup | None:
        """Read a key without loading it. Return None if nothing can be cached now."""
        if self._settings.ttl:
            with suppress(StoreUnavailable):
                stamp, entry = await self._get_entry(cache_key)
                if entry is None or self._is_too_old(entry):
                    return CacheLookup(cache_key, stamp, None, 0)
                return CacheLookup(cache_key, stamp, entry.body, entry.fresh_until)
        return None

    async def save(self, cache_key: CacheKey, stamp: bytes, loaded: Loaded) -> None:
        await self._put_unless_invalidated(cache_key, self._make_entry(stamp, loaded), loaded)

    async def save_parts(self, before: CacheLookup, replies: dict[CacheKey, Loaded]) -> None:
        """Save parts of a reply under their own scopes, so that they survive writes elsewhere."""
        with suppress(StoreUnavailable):
            stamps = await asyncio.gather(*map(self._claim_stamp, replies))
            # Every write changes the wider stamp first. If that is unchanged, no write has ended.
            tokens = await self._store.get(before.cache_key[:2])
            if b"".join(token or b"" for token in tokens) == before.stamp:
                await asyncio.gather(*map(self.save, replies, stamps, replies.values()))

    async def before_write(self, cache_key: CacheKey) -> CacheLookup | None:
        """Get the stamp that `write_through` needs. Return None if nothing can be cached now."""
        if self._settings.ttl:
            with suppress(StoreUnavailable):
                return CacheLookup(cache_key, await self._claim_stamp(cache_key), None, 0)
        return None

    async def drop(self, *keys: CacheKey) -> None:
        await self._delete([cache_key.entry for cache_key in keys])

    async def forget(self, parents: Iterable[str]) -> None:
        await self._delete(self._generation_keys(parents))

    async def forget_all(self) -> None:
        await self._delete([self._epoch_key])

    async def erase(self, marks: Sequence[bytes]) -> None:
        """Delete the entries that contain any of `marks`. Invalidating would leave their bytes."""
        await self._store.rewrite(
            make_key(self._connection, "entry", ""),
            lambda stored: b"" if any(mark in stored for mark in marks) else stored,
        )

    async def write_through(
        self, parents: Iterable[str], before: CacheLookup, result: Loaded
    ) -> None:
        """Like `forget`, but cache a write's result unless another write ended since `before`."""
        cache_key, token = before.cache_key, secrets.token_bytes(_TOKEN_SIZE)
        epoch, generation = before.stamp[:_TOKEN_SIZE], before.stamp[_TOKEN_SIZE:]
        others = [key for key in self._generation_keys(parents) if key != cache_key.generation]
        # The other scopes are invalidated first, or an old reply that spans parents could be saved
        # under the new generation. If another write has ended, the token is not set, so the entry
        # is invalid from the start.
        await asyncio.gather(
            self._delete(others),
            self._replace_generation(cache_key.generation, generation, token),
            self._put(cache_key.entry, self._make_entry(epoch + token, result), result),
        )

    async def close(self) -> None:
        await self._fills.close()

    async def _claim_stamp(self, cache_key: CacheKey) -> bytes:
        return b"".join(await asyncio.gather(*map(self._claim_token, cache_key[:2])))

    async def _replace_generation(self, key: str, expected: bytes, token: bytes) -> None:
        try:
            await self._store.swap(key, expected, token, self._token_seconds)
        except StoreUnavailable:
            await self._delete([key])

    async def _get_entry(self, cache_key: CacheKey) -> tuple[bytes, _Entry | None]:
        epoch, generation, stored = await self._store.get(cache_key)
        stamp = (epoch or await self._claim_token(cache_key.epoch)) + (
            generation or await self._claim_token(cache_key.generation)
        )
        entry = _decode_if_valid(stored, stamp)
        if entry is not None:
            ttl = entry.fresh_until - self._store.now()
            if ttl > self._settings.ttl + _CLOCK_TOLERANCE_SECONDS:
                return stamp, None  # written by an earlier release whose clock runs ahead
            entry.fresh_until = time.time() + ttl
        return stamp, entry

    async def _read_through(
        self,
        cache_key: CacheKey,
        stamp: bytes,
        load: Loader,
        stale: _Entry | None,
        *,
        refresh: bool,
    ) -> Cached:
        key = cache_key.entry
        try:
            # A read never joins a fill that began before a write, or one of another priority.
            flight = object() if refresh else (key, stamp, low_priority_request.get() is None)
            entry, outcome = await self._fills.share(
                flight, lambda: self._fill(cache_key, stamp, load)
            )
        except (VendorError, RateLimited):
            if stale is None or self._is_too_old(stale):
                raise
            entry, outcome = stale, "derived"
        if outcome == "derived":
            if stale and stale.fresh_until > entry.fresh_until:
                entry = stale
            return self._serve_cached(entry)
        self._results["miss"].inc()
        status = "fwd=request" if refresh else "fwd=miss"
        if outcome == "stored":
            status += "; stored"
        return Cached(entry.body, entry.etag, status)

    def _serve_cached(self, entry: _Entry) -> Cached:
        ttl = entry.fresh_until - time.time()
        self._results["hit" if ttl > 0 else "stale"].inc()
        stale = f"fwd=stale; ttl={int(ttl) - 1}; detail=stale-if-error"
        return Cached(entry.body, entry.etag, f"hit; ttl={int(ttl)}" if ttl > 0 else stale)

    async def _fill(
        self, cache_key: CacheKey, stamp: bytes, load: Loader
    ) -> tuple[_Entry, _FillOutcome]:
        try:
            loaded = await load()
        except (NotFound, VendorForbidden):
            await self.drop(cache_key)  # otherwise the next outage would serve it as stale
            raise
        entry = self._make_entry(stamp, loaded)
        stored = entry.fresh_until > time.time() and await self._put_unless_invalidated(
            cache_key, entry, loaded
        )
        if not loaded.from_vendor:
            return entry, "derived"
        return entry, "stored" if stored else "not stored"

    def _make_entry(self, stamp: bytes, loaded: Loaded) -> _Entry:
        ttl = self._settings.ttl
        if not loaded.processed:
            ttl = min(ttl, _PROCESSING_TTL_SECONDS)
        fresh_until = min(time.time() + ttl, loaded.source_fresh_until or math.inf)
        return _Entry(stamp, fresh_until, _etag(loaded), loaded.body)

    async def _put_unless_invalidated(
        self, cache_key: CacheKey, entry: _Entry, loaded: Loaded
    ) -> bool:
        """Store an entry, and delete it again if a write has invalidated it in the meantime.

        Otherwise a slow read could leave data in the store after an erasure has scanned it.
        """
        epoch, generation = entry.stamp[:_TOKEN_SIZE], entry.stamp[_TOKEN_SIZE:]
        with suppress(StoreUnavailable):
            stored, *current = await asyncio.gather(  # in one round trip, and in this order
                self._put(cache_key.entry, entry, loaded),
                self._store.renew(cache_key.epoch, epoch, self._token_seconds),
                self._store.renew(cache_key.generation, generation, self._token_seconds),
            )
            if all(current):
                return stored
            await self.drop(cache_key)
        return False

    async def _put(self, key: str, entry: _Entry, loaded: Loaded) -> bool:
        kept_until = entry.fresh_until + (self._settings.stale_if_error if loaded.processed else 0)
        now = time.time()
        fresh_until = entry.fresh_until - now + self._store.now()
        stored = msgspec.msgpack.encode(replace(entry, fresh_until=fresh_until))
        try:
            await self._store.put(key, stored, max(kept_until - now, 0.001), evictable=True)
        except StoreUnavailable:
            if self._store.available:  # so it is full; the older entry must not be served again
                await self._delete([key])
            return False
        self._fill_count += 1
        self._last_fill[key] = self._fill_count
        return True

    async def _bypass(self, load: Loader) -> Cached:
        self._results["bypass"].inc()
        loaded = await load()
        return Cached(loaded.body, _etag(loaded), "fwd=bypass")

    def _is_too_old(self, entry: _Entry) -> bool:
        return time.time() - entry.fresh_until > self._settings.stale_if_error

    async def _claim_token(self, key: str) -> bytes:
        token = secrets.token_bytes(_TOKEN_SIZE)
        return await self._store.claim(key, token, self._token_seconds, evictable=True)

    async def _delete(self, keys: list[str]) -> None:
        if not keys:
            return
        # After a failed delete, the store itself deletes the epoch as soon as it can.
        with suppress(StoreUnavailable):
            await self._store.delete(keys)

    def _generation_keys(self, parents: Iterable[str]) -> list[str]:
        scopes = {WHOLE_CONNECTION, *(each for p in parents for each in (p, composed(p)))}
        return [self._generation_key(scope) for scope in scopes]

    def _generation_key(self, scope: str) -> str:
        return make_key(self._connection, "generation", digest(scope))


def _decode_if_valid(stored: bytes | None, stamp: bytes) -> _Entry | None:
    try:
        entry = _decode_entry(stored) if stored else None
    except msgspec.DecodeError:
        return None
    return entry if entry is not None and entry.stamp == stamp else None


def _etag(loaded: Loaded) -> str:
    return f'"{hashlib.blake2b(loaded.body, digest_size=12, key=loaded.revision).hexdigest()}"'
