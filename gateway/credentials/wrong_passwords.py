"""Counts how often a vendor has refused a password, across replicas and restarts.

Stored format 1: `_Count` as JSON, with no expiry. The key is derived from the credentials, so new
credentials start at zero.
"""

from contextlib import suppress
from typing import Literal

import msgspec
from msgspec import Struct

from adapters.errors import VendorAuthFailed, VendorReport
from gateway.store.contract import Store, StoreUnavailable

_MAX_REFUSALS = 2
_MAX_REFUSALS_WITH_CHECKS = 4
_SECONDS_BETWEEN_CHECKS = 300  # once `_MAX_REFUSALS_WITH_CHECKS` is reached
_TICK_SECONDS = 0.001


class _Count(Struct, frozen=True):
    version: Literal[1] = 1
    refusals: int = 0
    at: float = 0  # of two records, the later one wins
    detail: str = ""
    vendor: VendorReport | None = None


class WrongPasswords:
    def __init__(self, store: Store, key: str) -> None:
        self._store = store
        self._key = key
        self._count = _Count()  # used while the store is down

    def final_refusal(self) -> VendorAuthFailed | None:
        if self._count.refusals < _MAX_REFUSALS:
            return None
        return VendorAuthFailed(
            f"{self._count.detail} So that the user is not locked, the password is not sent again "
            "until the credentials change or a check passes: the connection's check on the docs "
            "page, or `attachment-gateway check`.",
            self._count.vendor,
        )

    def limit_checks(self) -> None:
        """Raise if an admin's checks come so fast that they could lock the vendor's user."""
        left = self._count.at + _SECONDS_BETWEEN_CHECKS - self._store.now()
        if self._count.refusals >= _MAX_REFUSALS_WITH_CHECKS and left > 0:
            raise VendorAuthFailed(
                f"{self._count.detail} So that the user is not locked, a check sends this "
                f"password again only in {left:.0f} s.",
                self._count.vendor,
            )

    async def refresh(self) -> None:
        """Adopt the stored count, or save this replica's if the store has missed or lost it."""
        with suppress(StoreUnavailable):
            stored = await self._load()
            if stored.at >= self._count.at:
                self._count = stored
            else:
                await self._save()

    async def add(self, error: VendorAuthFailed) -> None:
        self._count = _Count(
            1, self._count.refusals + 1, self._next_timestamp(), error.detail, error.vendor
        )
        with suppress(StoreUnavailable):
            await self._save()

    async def reset(self) -> None:
        """Reset the count after a successful sign-in. Refusals since `refresh` still count."""
        if not self._count.refusals:
            return
        # Half a tick later, so that any newer refusal on another replica wins over this reset.
        self._count = _Count(at=self._count.at + _TICK_SECONDS / 2)
        await self.refresh()

    def _next_timestamp(self) -> float:
        return max(self._store.now(), self._count.at + _TICK_SECONDS)

    async def _load(self) -> _Count:
        try:
            return msgspec.json.decode(await self._store.load(self._key) or b"{}", type=_Count)
        except msgspec.DecodeError:
            return _Count()

    async def _save(self) -> None:
        await self._store.save(self._key, msgspec.json.encode(self._count))
