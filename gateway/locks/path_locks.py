"""Lets writes to overlapping paths take turns across replicas, first come, first served."""

import asyncio
import secrets
import unicodedata
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar

from adapters.errors import InProgress
from gateway.locks.named_locks import LEASE_SECONDS, busy
from gateway.store.contract import Store, StoreUnavailable, make_key
from gateway.store.digests import digest
from gateway.store.path_lock_queue import LocalPathLockQueue, SharedPathLockQueue, Standing
from gateway.store.redis.store import RedisStore

_POLL_SECONDS = 0.02
_ATTENTIVE_SECONDS = 0.1


class PathTaken(InProgress):
    """Another write has the very same path."""


class PathLock:
    def __init__(self, paths: Sequence[str], shared: SharedPathLockQueue | None) -> None:
        self.ticket = secrets.token_hex(8)
        self.paths = [_concealed(path) for path in paths]
        self.unbroken = True  # whether every replica has known of it all along
        self._shared = shared

    async def confirm(self) -> None:
        """Raise unless no other write can have come in between. Call it before the last step."""
        if self._shared is None:
            return
        await self.extend()
        if not self.unbroken or await self._shared.join(self.ticket, self.paths):
            raise StoreUnavailable("Redis was away during the change, so it was not made.")

    async def extend(self) -> None:
        try:
            if self._shared and not await self._shared.extend(self.ticket, self.paths):
                self.unbroken = False
        except StoreUnavailable:
            self.unbroken = False


# For a step inside an adapter, which knows nothing of turns.
current_path_lock: ContextVar[PathLock] = ContextVar("current_turn")


class PathLocks:
    """Those of one vendor's server, which several connections may share."""

    def __init__(self, store: Store, server: str) -> None:
        self._local = LocalPathLockQueue()
        self._shared = None
        if isinstance(store, RedisStore):
            self._shared = SharedPathLockQueue(store, make_key(server, "turns1"), LEASE_SECONDS)

    @asynccontextmanager
    async def hold(
        self, *paths: str, wait: float, need_store: bool = False, if_untaken: bool = False
    ) -> AsyncIterator[PathLock]:
        """Raise InProgress after `wait` seconds or, with `if_untaken`, PathTaken at once.

        While the store is down, this either raises or holds only within the process.
        """
        turn = PathLock(paths, self._shared)
        deadline = asyncio.get_running_loop().time() + wait
        try:
            await _acquire(self._local, turn, deadline, if_untaken)
            if self._shared is None:
                yield turn
            else:
                async with _leased(self._shared, turn, deadline, if_untaken, need_store):
                    yield turn
        finally:
            self._local.leave(turn.ticket)


@asynccontextmanager
async def _leased(
    queue: SharedPathLockQueue, turn: PathLock, deadline: float, if_untaken: bool, need_store: bool
) -> AsyncIterator[None]:
    ended = asyncio.Event()
    keeper = None
    try:
        try:
            await _acquire(queue, turn, deadline, if_untaken)
        except StoreUnavailable as error:
            if need_store:
                detail = f"Nothing was done: this change is safe only with Redis. {error.detail}"
                raise StoreUnavailable(detail) from None
            turn.unbroken = False
        keeper = asyncio.create_task(_keep(turn, ended, attentive=need_store))
        yield
    finally:
        ended.set()
        if keeper is not None:
            await keeper  # an extension that arrived late would bring the entry back
        with suppress(StoreUnavailable):
            await queue.leave(turn.ticket)


async def _keep(turn: PathLock, ended: asyncio.Event, *, attentive: bool) -> None:
    while True:
        # One that must notice any outage, or that the others must learn of after one, looks often.
        pause = _ATTENTIVE_SECONDS if attentive or not turn.unbroken else LEASE_SECONDS / 6
        with suppress(TimeoutError):
            async with asyncio.timeout(pause):
                await ended.wait()
                return
        await turn.extend()


async def _acquire(
    queue: LocalPathLockQueue | SharedPathLockQueue,
    turn: PathLock,
    deadline: float,
    if_untaken: bool,
) -> None:
    while standing := await queue.join(turn.ticket, turn.paths):
        if if_untaken and standing is Standing.SAME:
            raise PathTaken("Another request is writing to this name.")
        if asyncio.get_running_loop().time() >= deadline:
            raise busy()
        await asyncio.sleep(_POLL_SECONDS)


def _concealed(path: str) -> str:
    """Whether a vendor tells letter case apart is not known, so turns do not."""
    folded = unicodedata.normalize("NFC", unicodedata.normalize("NFD", path).casefold())
    return "".join(f"{digest(part)[:12]}/" for part in folded.split("/") if part)
