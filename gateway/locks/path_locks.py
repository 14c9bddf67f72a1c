"""Serializes writes to overlapping paths across replicas, in their order of arrival."""

import asyncio
import secrets
import time
import unicodedata
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar
from functools import partial

from adapters.errors import InProgress
from adapters.names import composed
from gateway.locks.lease import LEASE_SECONDS, POLL_SECONDS, Lease, lock_busy_error
from gateway.store.contract import Store, StoreUnavailable, make_key
from gateway.store.contract.lock_queue import Conflict, LockQueue
from gateway.store.digests import digest
from gateway.supervisor import Supervisor


class PathTakenError(InProgress):
    """Another write holds or waits for exactly the same path."""


class PathLock:
    def __init__(self, queue: LockQueue, paths: Sequence[str], *, strict: bool) -> None:
        self.ticket = secrets.token_hex(8)
        self.paths = paths
        self.lease = Lease(partial(queue.extend, self.ticket, self.paths), strict=strict)
        self._queue = queue

    async def confirm(self) -> None:
        """Raise if another write may have come in between. Call this before the last step."""
        await self.lease.renew()
        await self.lease.require()
        if not self.lease.unbroken or await self._queue.join(self.ticket, self.paths):
            raise StoreUnavailable("Redis was away during the change, so it was not made.")


# Lets an adapter's spooled upload confirm the lock, although adapters know nothing of locks.
current_path_lock: ContextVar[PathLock] = ContextVar("current_path_lock")


_pending_releases: ContextVar[list[asyncio.Future[None]] | None] = ContextVar(
    "releases", default=None
)


@asynccontextmanager
async def pipelined_releases() -> AsyncIterator[list[asyncio.Future[None]]]:
    """Let lock releases in the block share a round trip with later calls. Await them on exit."""
    pending: list[asyncio.Future[None]] = []
    token = _pending_releases.set(pending)
    try:
        yield pending
    finally:
        _pending_releases.reset(token)
        await asyncio.gather(*pending)


class PathLocks:
    """The path locks of one connection, shared with those that have its server and an owner."""

    def __init__(self, store: Store, server: str, owners: Sequence[str], tasks: Supervisor) -> None:
        self._labels = [f"@{digest(owner)[:12]}" for owner in owners]
        key = make_key(server, "turns1")
        self._shared = store.lock_queue(key, LEASE_SECONDS)
        self._local = store.fallback.lock_queue(key, LEASE_SECONDS)
        self._store = store
        self._tasks = tasks

    @asynccontextmanager
    async def hold(
        self, *paths: str, wait: float, need_store: bool = False, fail_if_taken: bool = False
    ) -> AsyncIterator[PathLock]:
        """Lock the paths in the block. Raise InProgress if that takes more than `wait` seconds.

        With `fail_if_taken`, raise PathTakenError at once if another write has the same path. While
        the store is down, raise if `need_store` is set, or else lock only within the process.
        """
        lock = PathLock(self._shared, [*map(_hashed, paths), *self._labels], strict=need_store)
        acquire = partial(_acquire, lock, time.monotonic() + wait, fail_if_taken)
        async with _leave_on_exit(self._local, lock):
            await acquire(self._local)
            async with _leave_on_exit(self._shared, lock, _pending_releases.get()):
                try:
                    asked_at: float | None = await acquire(self._shared)
                except StoreUnavailable as error:
                    if need_store:
                        detail = "Nothing was done: this change is safe only with Redis."
                        raise StoreUnavailable(f"{detail} {error.detail}") from None
                    asked_at = await self._acquire_after_recovery(acquire)
                async with lock.lease.keep(self._tasks, asked_at):
                    yield lock

    async def _acquire_after_recovery(
        self, acquire: Callable[[LockQueue], Awaitable[float]]
    ) -> float | None:
        """Try again if the outage is brief. Return None to go on without the shared lock.

        A brief outage is often this replica's alone: after a pause, its timeouts have expired. The
        other replicas still rely on the lock.
        """
        with suppress(StoreUnavailable):
            if await self._store.recovers_soon():
                return await acquire(self._shared)
        return None


async def _acquire(lock: PathLock, deadline: float, fail_if_taken: bool, queue: LockQueue) -> float:
    """Wait for the lock, and return the time at which the successful attempt began."""
    while True:
        asked_at = time.monotonic()
        conflict = await queue.join(lock.ticket, lock.paths)
        if not conflict:
            return asked_at
        if fail_if_taken and conflict is Conflict.SAME:
            raise PathTakenError("Another request is writing to this name.")
        if time.monotonic() >= deadline:
            raise lock_busy_error()
        await asyncio.sleep(POLL_SECONDS)


@asynccontextmanager
async def _leave_on_exit(
    queue: LockQueue, lock: PathLock, pending: list[asyncio.Future[None]] | None = None
) -> AsyncIterator[None]:
    async def leave() -> None:
        with suppress(StoreUnavailable):
            await queue.leave(lock.ticket)

    try:
        yield
    finally:
        if pending is None:
            await leave()
        else:
            pending.append(asyncio.ensure_future(leave()))


def _hashed(path: str) -> str:
    """Hash each segment of a path, ignoring letter case because the vendor may ignore it too."""
    folded = composed(unicodedata.normalize("NFD", path).casefold())
    return "".join(f"{digest(part)[:12]}/" for part in folded.split("/") if part)
