"""Retries the writes that must reach the store even if it is down at the moment."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable

import structlog

from gateway.store.contract import StoreUnavailable
from gateway.supervisor import Supervisor, stop_task

log = structlog.get_logger()

PendingWrite = Callable[[], Awaitable[object]]
Write = PendingWrite  # its name in release 0.1

_RETRY_SECONDS = 0.05
_MAX_WAITING = 10_000


class Outbox:
    """Keeps failed writes in memory and retries them, in any order, until they succeed.

    A write that has to be dropped is logged, and counted through `on_drop`.
    """

    def __init__(
        self, tasks: Supervisor | None = None, on_drop: Callable[[int], object] | None = None
    ) -> None:
        self._tasks = tasks or Supervisor()
        self._on_drop = on_drop
        self._waiting: deque[PendingWrite] = deque()
        self._overflowing = False
        self._sender: asyncio.Task[None] | None = None

    async def send(self, write: PendingWrite) -> None:
        try:
            await write()
        except StoreUnavailable:
            if len(self._waiting) >= _MAX_WAITING:
                self._waiting.popleft()
                self._report_drop(1, "too many are waiting", repeated=self._overflowing)
                self._overflowing = True
            self._waiting.append(write)
            if self._sender is None or self._sender.done():
                self._sender = self._tasks.start("outbox", self._deliver)

    async def close(self, patience: float = 0.5) -> None:
        await stop_task(self._sender, patience)
        if self._waiting:
            self._report_drop(len(self._waiting), "the gateway stopped before the store was back")
            self._waiting.clear()

    async def _deliver(self) -> None:
        while self._waiting:
            write = self._waiting.popleft()
            try:
                await write()
            except StoreUnavailable:
                self._waiting.append(write)
                await asyncio.sleep(_RETRY_SECONDS)
            except asyncio.CancelledError:
                self._waiting.append(write)
                raise
            except Exception:
                self._report_drop(1, "the write itself failed")
                raise
        self._overflowing = False

    def _report_drop(self, count: int, cause: str, *, repeated: bool = False) -> None:
        if not repeated:
            log.error("store writes lost", count=count, cause=cause)
        if self._on_drop is not None:
            self._on_drop(count)
