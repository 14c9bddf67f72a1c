"""Writes that must reach the store even if it is down just now."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable

from gateway.store.contract import StoreUnavailable

Write = Callable[[], Awaitable[None]]

_RETRY_SECONDS = 0.05
_MAX_WAITING = 10_000


class Outbox:
    """Keeps failed writes in memory, and repeats them until the store takes them."""

    def __init__(self) -> None:
        self._waiting: deque[Write] = deque(maxlen=_MAX_WAITING)
        self._courier: asyncio.Task[None] | None = None

    async def send(self, write: Write) -> None:
        try:
            await write()
        except StoreUnavailable:
            self._waiting.append(write)
            if self._courier is None or self._courier.done():
                self._courier = asyncio.create_task(self._deliver())

    async def close(self, patience: float = 0.5) -> None:
        if self._courier is not None:
            await asyncio.wait([self._courier], timeout=patience)
            self._courier.cancel()
            await asyncio.wait([self._courier])

    async def _deliver(self) -> None:
        while self._waiting:
            write = self._waiting.popleft()
            try:
                await write()
            except StoreUnavailable:
                self._waiting.append(write)
                await asyncio.sleep(_RETRY_SECONDS)
