"""Counts how often a vendor has called a password wrong, across replicas and restarts.

Stored format 1: `_Count` as JSON, with no expiry. The key comes from the credentials, so new ones
start at zero.
"""

from contextlib import suppress
from typing import Literal

import msgspec
from msgspec import Struct

from adapters.errors import VendorAuthFailed, VendorReport
from gateway.store.contract import Store, StoreUnavailable

_MAX_REFUSALS = 2
_MAX_REFUSALS_WITH_CHECKS = 4
_SECONDS_BETWEEN_CHECKS = 300  # once that many have been refused
_INSTANT = 0.001


class _Count(Struct, frozen=True):
    version: Literal[1] = 1
    refusals: int = 0
    at: float = 0  # the later of two records holds
    detail: str = ""
    vendor: VendorReport | None = None


class WrongPasswords:
    def __init__(self, store: Store, key: str) -> None:
        self._store = store
        self._key = key
        self._count = _Count()  # serves while the store is down

    def final_refusal(self) -> VendorAuthFailed | None:
        if self._count.refusals < _MAX_REFUSALS:
            return None
        return VendorAuthFailed(
            f"{self._count.detail} So that the user is not locked, the password is not sent again "
            "until the credentials change or a check passes: the connection's check on the docs "
            "page, or `attachment-gateway check`.",
            self._count.vendor,
        )

    def admit_check(self) -> None:
        """Raise if checks come so fast that they could lock the user."""
        left = self._count.at + _SECONDS_BETWEEN_CHECKS - self._store.now()
        if self._count.refusals >= _MAX_REFUSALS_WITH_CHECKS and left > 0:
            raise VendorAuthFailed(
                f"{self._count.detail} So that the user is not locked, a check sends this "
                f"password again only in {left:.0f} s.",
                self._count.vendor,
            )

    async def refresh(self) -> None:
        """Take the stored count, or put back one that the store has missed or lost."""
        with suppress(StoreUnavailable):
            stored = await self._load()
            if stored.at >= self._count.at:
                self._count = stored
            else:
                await self._save()

    async def add(self, error: VendorAuthFailed) -> None:
        self._count = _Count(1, self._count.refusals + 1, self._later(), error.detail, error.vendor)
        with suppress(StoreUnavailable):
            await self._save()

    async def forgive(self) -> None:
        """A sign-in has worked since the last `refresh`. Refusals after that one still count."""
        if not self._count.refusals:
            return
        # Only just later, so that it yields to any refusal that another replica has met since.
        self._count = _Count(at=self._count.at + _INSTANT / 2)
        await self.refresh()

    def _later(self) -> float:
        return max(self._store.now(), self._count.at + _INSTANT)

    async def _load(self) -> _Count:
        try:
            return msgspec.json.decode(await self._store.load(self._key) or b"{}", type=_Count)
        except msgspec.DecodeError:
            return _Count()

    async def _save(self) -> None:
        await self._store.save(self._key, msgspec.json.encode(self._count))
