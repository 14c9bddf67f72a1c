"""Low-priority vendor calls, which use only the capacity that other calls leave.

A request with `Priority: u=7` waits in `vendor_rate_limit.py` before each of its calls. A prefetch
waits here before it starts, so that an ordinary call can replace it once its file is needed.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from contextvars import ContextVar
from dataclasses import dataclass

MAX_LOW_PRIORITY_CALLS = 16  # at once, for each connection of a replica
_MIN_QUEUE = 4  # with a shorter queue, one prefetch could get an ordinary call refused


@dataclass(slots=True)
class LowPriorityRequest:
    """Counts a request's calls. Only the first may be refused, so no write is left half done."""

    calls: int = 0


low_priority_request = ContextVar[LowPriorityRequest | None]("low_priority_request", default=None)


class LowPriorityAdmission:
    """Admits prefetches. `backlog` returns the seconds that a call would queue for `rate_limit`."""

    def __init__(
        self,
        rate: float = 0,
        max_wait: float = 0,
        backlog: Callable[[], Awaitable[float]] | None = None,
    ) -> None:
        self.enabled = not rate or rate * max_wait >= _MIN_QUEUE
        self._rate = rate
        self._backlog = backlog
        self._concurrency = asyncio.Semaphore(MAX_LOW_PRIORITY_CALLS)
        self._first_in_line = asyncio.Lock()
        self._not_before = 0.0

    @asynccontextmanager
    async def admit(self) -> AsyncIterator[None]:
        """Wait until no call is queued, which on a busy connection may never happen."""
        async with self._concurrency:
            if self._rate and self._backlog:
                async with self._first_in_line:
                    # The call admitted last may not have reached the queue yet.
                    await asyncio.sleep(self._not_before - time.monotonic())
                    while wait := await self._backlog():  # noqa: ASYNC110 - it spans replicas
                        await asyncio.sleep(wait)
                    self._not_before = time.monotonic() + 1 / self._rate
            yield
