"""Leases, and the renewal loop that named locks, path locks and leader election share."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from contextvars import ContextVar

from adapters.errors import InProgress
from gateway.store.contract import StoreUnavailable
from gateway.supervisor import Supervisor

LEASE_SECONDS = 3  # the longest that a killed holder delays the others
POLL_SECONDS = 0.02  # between attempts to take a lock
_RENEWAL_SECONDS = 0.5
_QUICK_RENEWAL_SECONDS = 0.1

_leases: ContextVar[tuple["Lease", ...]] = ContextVar("leases", default=())


class Lease:
    """An entry in the store that expires unless its holder renews it.

    `renew` extends the entry, and returns whether the store still had it. A `strict` lease is
    renewed more often, so that it notices even a short outage.
    """

    def __init__(self, renew: Callable[[], Awaitable[bool]], *, strict: bool = False) -> None:
        self.expires_at = 0.0  # the monotonic time until which nobody else can have held it
        self.lost = False  # a renewal found the entry missing
        self.interrupted = False  # a renewal could not reach the store
        self._renew = renew
        self._strict = strict
        self._renewing = asyncio.Lock()
        self._overdue_at = 0.0
        self._expired_in_stall = False  # it expired while this process was paused, not in an outage
        self._active = False

    @property
    def unbroken(self) -> bool:
        """Whether every replica could see this lease for its whole life."""
        return not (self.lost or self.interrupted)

    @asynccontextmanager
    async def keep(self, tasks: Supervisor, asked_at: float | None) -> AsyncIterator[None]:
        """Renew until the block ends. `asked_at` is None if the store was down at the request."""
        self.interrupted = asked_at is None
        self.expires_at = self._overdue_at = (asked_at or time.monotonic()) + LEASE_SECONDS
        self._active = True
        # The variable is never reset, because the block may end in a different task.
        _leases.set((*(each for each in _leases.get() if each._active), self))
        renewals = tasks.start("lease", self._keep_renewing)
        try:
            yield
        finally:
            self._active = False
            try:
                async with self._renewing:  # wait, or a late renewal would restore the entry
                    pass
            finally:
                renewals.cancel()

    async def renew(self) -> None:
        async with self._renewing:
            if not self._active:
                return
            asked_at, held = time.monotonic(), False
            try:
                held = await self._renew()
                self.lost |= not held
            except StoreUnavailable:
                self.interrupted = True
            now = time.monotonic()
            self._expired_in_stall |= not held and now > self._overdue_at
            self._overdue_at = (asked_at if held else now) + LEASE_SECONDS
            if not self.lost and held:
                self.expires_at = self._overdue_at

    async def require(self) -> None:
        """Raise if the lease expired while this process was paused. Usually needs no I/O."""
        if time.monotonic() > self._overdue_at:
            await self.renew()
        if self._active and self._expired_in_stall:
            raise StoreUnavailable(
                "The gateway stalled for so long that its lock ran out, so the change was not made."
            )

    async def _keep_renewing(self) -> None:
        while True:
            # After an outage, the other replicas must soon see a lease that they have missed.
            quick = self._strict or not self.unbroken
            await asyncio.sleep(_QUICK_RENEWAL_SECONDS if quick else _RENEWAL_SECONDS)
            await self.renew()


async def require_leases() -> None:
    """Check every lease of the current task. Call this before a step that cannot be undone."""
    for lease in _leases.get():
        await lease.require()


def lock_busy_error() -> InProgress:
    return InProgress("Another request is at work on the same thing. Try again.", retry_after=1)
