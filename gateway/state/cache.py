"""The metadata cache: encoded replies, made invalid by writes on any replica.

An entry is stamped with two random tokens, read before the vendor was asked: the connection's
epoch and the generation of its scope. A write deletes a token. An entry whose stamp no longer
matches is never served, however late it was stored.
"""

import hashlib
import secrets
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import msgspec
from cachetools import LRUCache
from msgspec import Struct

from adapters.errors import NotFound, RateLimited, VendorError, VendorForbidden
from gateway.metrics import ConnectionMonitor
from gateway.settings import CacheSettings
from gateway.state.digests import digest
from gateway.state.flights import Flights
from gateway.store.contract import Store, StoreUnavailable, make_key

WHOLE_CONNECTION = ""  # the scope of a reply that spans parents
_BRIEF_SECONDS = 1
_MIN_TOKEN_SECONDS = 3600
_FILLS_REMEMBERED = 1024


class Loaded(Struct):
    body: bytes
    settled: bool = True  # false while an item is still processing


class Cached(Struct):
    body: bytes
    etag: str
    status: str  # the parameters of a Cache-Status header


class Slot(NamedTuple):
    """The keys under which one reply and its two tokens are kept."""

    epoch: str
    generation: str
    entry: str


class _Entry(Struct, array_like=True):
    stamp: bytes
    fresh_until: float
    etag: str
    body: bytes


Loader = Callable[[], Awaitable[Loaded]]
_decode_entry = msgspec.msgpack.Decoder(_Entry).decode


def epoch_key(connection: str) -> str:
    return make_key(connection, "epoch")


class Cache:
    def __init__(
        self,
        store: Store,
        settings: CacheSettings,
        connection: str,
        fingerprint: str,
        monitor: ConnectionMonitor,
    ) -> None:
        self._store = store
        self._settings = settings
        self._connection = connection
        self._fingerprint = fingerprint  # replicas with other settings share only the tokens
        self._results = monitor.cache
        self._epoch_key = epoch_key(connection)
        self._fills: Flights[tuple[_Entry, bool]] = Flights()
        self._fill_count = 0
        self._last_fill: LRUCache[str, int] = LRUCache(_FILLS_REMEMBERED)  # its number, by key

    def slot(self, scope: str, *identity: object) -> Slot:
        entry = make_key(self._connection, "entry", digest(self._fingerprint, *identity))
        return Slot(self._epoch_key, self._generation_key(scope), entry)

    async def read(
        self, slot: Slot, load: Loader, *, refresh: bool = False, second_look: bool = False
    ) -> Cached:
        if not self._settings.ttl:
            return await self._bypass(load)
        fills_before = self._fill_count
        try:
            epoch, generation, stored = await self._store.get(slot)
            stamp = (epoch or await self._new_token(slot.epoch)) + (
                generation or await self._new_token(slot.generation)
            )
        except StoreUnavailable:
            return await self._bypass(load)
        entry = None if refresh else _matching(stored, stamp)
        if entry is not None and (ttl := entry.fresh_until - time.time()) > 0:
            self._results["hit"].inc()
            return Cached(entry.body, entry.etag, f"hit; ttl={int(ttl)}")
        if not (refresh or second_look) and self._last_fill.get(slot.entry, 0) > fills_before:
            # A fill ended while the store's answer was on its way, too late to be joined.
            return await self.read(slot, load, second_look=True)
        return await self._read_through(slot, stamp, load, entry, refresh=refresh)

    async def forget(self, parents: Iterable[str]) -> None:
        await self._delete([self._generation_key(scope) for scope in (WHOLE_CONNECTION, *parents)])

    async def forget_all(self) -> None:
        await self._delete([self._epoch_key])

    async def close(self) -> None:
        await self._fills.close()

    async def _read_through(
        self, slot: Slot, stamp: bytes, load: Loader, stale: _Entry | None, *, refresh: bool
    ) -> Cached:
        key = slot.entry
        try:
            # The stamp is in the flight's key, so a read never joins one from before a write.
            flight = object() if refresh else (key, stamp)
            entry, stored = await self._fills.share(flight, lambda: self._fill(key, stamp, load))
        except (VendorError, RateLimited):
            age = time.time() - stale.fresh_until if stale else 0
            if stale is None or age > self._settings.stale_if_error:
                raise
            self._results["stale"].inc()
            status = f"fwd=stale; ttl={-int(age) - 1}; detail=stale-if-error"
            return Cached(stale.body, stale.etag, status)
        self._results["miss"].inc()
        status = "fwd=request" if refresh else "fwd=miss"
        return Cached(entry.body, entry.etag, f"{status}; stored" if stored else status)

    async def _fill(self, key: str, stamp: bytes, load: Loader) -> tuple[_Entry, bool]:
        """The vendor's answer, and whether the store took it."""
        try:
            loaded = await load()
        except (NotFound, VendorForbidden):
            await self._delete([key])  # or the next outage would bring it back
            raise
        ttl = self._settings.ttl if loaded.settled else min(self._settings.ttl, _BRIEF_SECONDS)
        entry = _Entry(stamp, time.time() + ttl, _etag(loaded.body), loaded.body)
        keep = ttl + self._settings.stale_if_error if loaded.settled else ttl
        try:
            await self._store.put(key, msgspec.msgpack.encode(entry), keep)
        except StoreUnavailable:
            if self._store.available:  # but full: an older entry must not outlive this answer
                await self._delete([key])
            return entry, False
        self._fill_count += 1
        self._last_fill[key] = self._fill_count
        return entry, True

    async def _bypass(self, load: Loader) -> Cached:
        self._results["bypass"].inc()
        body = (await load()).body
        return Cached(body, _etag(body), "fwd=bypass")

    async def _new_token(self, key: str) -> bytes:
        lifetime = max(
            _MIN_TOKEN_SECONDS, 10 * (self._settings.ttl + self._settings.stale_if_error)
        )
        return await self._store.claim(key, secrets.token_bytes(12), lifetime)

    async def _delete(self, keys: list[str]) -> None:
        # After a failure the store drops the epoch itself, as soon as it can.
        with suppress(StoreUnavailable):
            await self._store.delete(keys)

    def _generation_key(self, scope: str) -> str:
        return make_key(self._connection, "generation", digest(scope))


def _matching(stored: bytes | None, stamp: bytes) -> _Entry | None:
    try:
        entry = _decode_entry(stored) if stored else None
    except msgspec.DecodeError:
        return None
    return entry if entry is not None and entry.stamp == stamp else None


def _etag(body: bytes) -> str:
    return f'"{hashlib.blake2b(body, digest_size=12).hexdigest()}"'
