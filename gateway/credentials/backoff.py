"""Pauses sign-ins after a refusal, on every replica, so that no account gets locked."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

import msgspec
from msgspec import Struct

from adapters.errors import VendorAuthFailed, VendorReport
from adapters.sessions import PasswordRefused
from gateway.credentials.wrong_passwords import WrongPasswords
from gateway.store.contract import Store, StoreUnavailable

_PAUSES = (10, 30, 90, 300, 900)
_MIN_RECORD_TTL_SECONDS = 3600
# Release 0.1 knows no final refusal, so a very long pause stands in for one.
_LONG_PAUSE = 30 * 86400

pauses_overridden = ContextVar("pauses_overridden", default=False)


@contextmanager
def overriding_pauses() -> Iterator[None]:
    """Allow a sign-in during a pause, for an admin who has probably just fixed its cause."""
    token = pauses_overridden.set(True)
    try:
        yield
    finally:
        pauses_overridden.reset(token)


class _SignInRefusal(Struct):
    count: int
    until: float
    detail: str
    vendor: VendorReport | None
    final: bool = False


class Backoff:
    def __init__(self, store: Store, key: str, *, enforced: bool) -> None:
        self._enforced = enforced
        self._store = store
        self._key = key
        self._last: _SignInRefusal | None = None  # used while the store is down
        self._wrong_passwords = WrongPasswords(store, f"{key}:password")

    async def check(self) -> None:
        """Raise the last refusal again if it was final, or if its pause has not ended."""
        with suppress(StoreUnavailable, msgspec.DecodeError):
            [stored] = await self._store.get([self._key])
            if stored is not None:
                shared = msgspec.json.decode(stored, type=_SignInRefusal)
                if self._last is None or self._last.final or shared.until > self._last.until:
                    self._last = shared
        await self._wrong_passwords.refresh()
        if not self._enforced:
            return
        if pauses_overridden.get():
            self._wrong_passwords.limit_checks()
            return
        if error := self._wrong_passwords.final_refusal():
            raise error
        if (
            self._last
            and not self._last.final
            and (left := self._last.until - self._store.now()) > 0
        ):
            detail = f"{self._last.detail} The next sign-in is in {left:.0f} s."
            raise VendorAuthFailed(detail, self._last.vendor, retry_after=left)

    async def record(self, error: VendorAuthFailed) -> None:
        final = False
        if isinstance(error, PasswordRefused):
            await self._wrong_passwords.add(error)
            final = self._wrong_passwords.final_refusal() is not None
        count = self._last.count + 1 if self._last else 1
        pause = _LONG_PAUSE if final else _PAUSES[min(count, len(_PAUSES)) - 1]
        self._last = _SignInRefusal(
            count, self._store.now() + pause, error.detail, error.vendor, final
        )
        with suppress(StoreUnavailable):
            refusal = msgspec.json.encode(self._last)
            await self._store.put(
                self._key, refusal, max(pause, _MIN_RECORD_TTL_SECONDS), evictable=False
            )

    async def clear(self) -> None:
        await self._wrong_passwords.reset()
        if self._last is not None:
            self._last = None
            with suppress(StoreUnavailable):
                await self._store.delete([self._key])
