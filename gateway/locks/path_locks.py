"""Serializes writes to overlapping paths across replicas, in their order of arrival."""

import asyncio
import secrets
import time
import unicodedata
from collections.abc import AsyncIterator, Sequence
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
    """Another write has the very same path."""


class PathLock:
    def __init__(self, queue: LockQueue, paths: Sequence[str], *, strict: bool) -> None:
        self.ticket = secrets.token_hex(8)
        self.paths = paths
        self.lease = Lease(partial(queue.extend, self.ticket, self.paths), strict=strict)
        self._queue = queue

    async def confirm(self) -> None:
        """Raise unless no other write can have come in between. Call it before the last step."""
        await self.lease.renew()
        await self.lease.require()
        if not self.lease.unbroken or await self._queue.join(self.ticket, self.paths):
            raise StoreUnavailable("Redis was away during the change, so it was not made.")


# For a step inside an adapter, which knows nothing of locks.
current_path_lock: ContextVar[PathLock] = ContextVar("current_path_lock")


_pending_releases: ContextVar[list[asyncio.Future[None]] | None] = ContextVar(
    "releases", default=None
)


@asynccontextmanager
async def pipelined_releases() -> AsyncIterator[list[asyncio.Future[None]]]:
    """Inside, a path lock's release shares its round trip with what follows. The end awaits all."""
    pending: list[asyncio.Future[None]] = []
    token = _pending_releases.set(pending)
    try:
        yield pending
    finally:
        _pending_releases.reset(token)
        await asyncio.gather(*pending)


class PathLocks:
    """Those of one connection. Connections to one server that share an `owner` share the locks."""

    def __init__(self, store: Store, server: str, owners: Sequence[str], tasks: Supervisor) -> None:
        self._labels = [f"@{digest(owner)[:12]}" for owner in owners]
        key = make_key(server, "turns1")
        self._shared = store.lock_queue(key, LEASE_SECONDS)
        self._local = store.fallback.lock_queue(key, LEASE_SECONDS)
        self._tasks = tasks

    @asynccontextmanager
    async def hold(
        self, *paths: str, wait: float, need_store: bool = False, fail_if_taken: bool = False
    ) -> AsyncIterator[PathLock]:
        """Raise InProgress after `wait` seconds or, with `fail_if_taken`, PathTakenError at once.

        While the store is down, this either raises or locks only within the process.
        """
        lock = PathLock(self._shared, [*map(_hashed, paths), *self._labels], strict=need_store)
        acquire = partial(_acquire, lock, time.monotonic() + wait, fail_if_taken)
        async with _leaving(self._local, lock):
            await acquire(self._local)
            async with _leaving(self._shared, lock, _pending_releases.get()):
                try:
                    asked_at = await acquire(self._shared)
                except StoreUnavailable as error:
                    if need_store:
                        detail = "Nothing was done: this change is safe only with Redis."
                        raise StoreUnavailable(f"{detail} {error.detail}") from None
                    asked_at = None
                async with lock.lease.keep(self._tasks, asked_at):
                    yield lock


async def _acquire(lock: PathLock, deadline: float, fail_if_taken: bool, queue: LockQueue) -> float:
    """Return the time at which the successful attempt began."""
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
async def _leaving(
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
    """Letter case is ignored, since the vendor may ignore it too."""
    folded = composed(unicodedata.normalize("NFD", path).casefold())
    return "".join(f"{digest(part)[:12]}/" for part in folded.split("/") if part)
