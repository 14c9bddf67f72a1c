"""Pauses sign-ins after a refusal, on every replica, so that no account gets locked."""

import time
from contextlib import suppress

import msgspec
from msgspec import Struct

from adapters.errors import VendorAuthFailed, VendorReport
from gateway.store.contract import Store, StoreUnavailable

_PAUSES = (10, 30, 90, 300, 900)
_MEMORY_SECONDS = 3600


class _Refusal(Struct):
    count: int
    until: float
    detail: str
    vendor: VendorReport | None


class Backoff:
    def __init__(self, store: Store, key: str, *, enforced: bool) -> None:
        self._enforced = enforced
        self._store = store
        self._key = key
        self._last: _Refusal | None = None  # serves while the store is down

    async def check(self) -> None:
        """Repeat the last refusal, if its pause has not ended."""
        with suppress(StoreUnavailable, msgspec.DecodeError):
            [stored] = await self._store.get([self._key])
            if stored is not None:
                shared = msgspec.json.decode(stored, type=_Refusal)
                if self._last is None or shared.until > self._last.until:
                    self._last = shared
        if self._enforced and self._last and (left := self._last.until - time.time()) > 0:
            detail = f"{self._last.detail} The next sign-in is in {left:.0f} s."
            raise VendorAuthFailed(detail, self._last.vendor, retry_after=left)

    async def record(self, error: VendorAuthFailed) -> None:
        count = self._last.count + 1 if self._last else 1
        until = time.time() + _PAUSES[min(count, len(_PAUSES)) - 1]
        self._last = _Refusal(count, until, error.detail, error.vendor)
        with suppress(StoreUnavailable):
            refusal = msgspec.json.encode(self._last)
            await self._store.put(self._key, refusal, _MEMORY_SECONDS, evictable=False)

    async def clear(self) -> None:
        if self._last is not None:
            self._last = None
            with suppress(StoreUnavailable):
                await self._store.delete([self._key])
