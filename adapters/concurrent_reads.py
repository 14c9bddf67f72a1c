"""Runs vendor reads concurrently, within the connection's `rate_limit`."""

import asyncio
import math
import time
from collections import deque
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Sequence
from contextlib import AsyncExitStack, aclosing
from functools import partial
from typing import Any, TypeVar

from adapters.errors import BudgetExhausted, RateLimited

T = TypeVar("T")
U = TypeVar("U")
Read = Callable[[], Awaitable[T]]

MAX_AHEAD = 10  # reads that are prefetched while the caller awaits the current one
_PREFETCH_SECONDS = 0.5  # prefetches may use this many seconds' worth of `rate_limit`
_RETRY_SECONDS = 2
_SHORTEST_PAUSE = 0.02


class ConcurrentReads:
    """Prefetches reads. A connection has one instance, so all its requests share the limit."""

    def __init__(self, rate_limit: float = 0) -> None:
        self._rate_limit = rate_limit
        self._max_running = int(rate_limit * _PREFETCH_SECONDS) if rate_limit else math.inf
        self._running: set[asyncio.Future[Any]] = set()

    async def in_order(
        self, reads: Iterable[Read[T]], ahead: Callable[[], int] = lambda: MAX_AHEAD
    ) -> AsyncGenerator[T, None]:
        """Yield each read's result in order. `ahead` returns how many to prefetch at the moment."""
        waiting = deque(reads)
        started: deque[asyncio.Future[T]] = deque()
        try:
            while started or waiting:
                current = started.popleft() if started else waiting.popleft()()
                while waiting and len(started) < min(ahead(), MAX_AHEAD) and self._below_limit():
                    started.append(self._start(waiting.popleft()))
                yield await current
        finally:
            for read in started:
                read.cancel()
            await asyncio.gather(*started, return_exceptions=True)

    async def map(self, read: Callable[[U], Awaitable[T]], arguments: Iterable[U]) -> list[T]:
        return [result async for result in self.in_order(partial(read, a) for a in arguments)]

    async def both(self, first: Read[T], second: Read[U]) -> tuple[T, U]:
        reads: list[Read[Any]] = [first, second]
        one, other = [result async for result in self.in_order(reads)]
        return one, other

    async def chain(
        self,
        sources: Sequence[AsyncGenerator[T, None]],
        ahead: Callable[[], int] = lambda: MAX_AHEAD,
    ) -> AsyncGenerator[T, None]:
        """Yield the items of each source in turn. Only a source's first item is prefetched."""

        async def read_first(
            source: AsyncGenerator[T, None],
        ) -> tuple[T | None, AsyncGenerator[T, None]]:
            return await anext(source, None), source

        async with AsyncExitStack() as stack:
            for source in sources:
                stack.push_async_callback(source.aclose)
            firsts = self.in_order((partial(read_first, source) for source in sources), ahead)
            async for first, rest in await stack.enter_async_context(aclosing(firsts)):
                if first is not None:
                    yield first
                async for item in rest:
                    yield item

    async def run_with_retry(self, read: Read[T]) -> T:
        """Run a read. If prefetched reads may have used up `rate_limit`, retry it briefly."""
        deadline, contended = time.monotonic() + _RETRY_SECONDS, bool(self._running)
        while True:
            try:
                return await read()
            except RateLimited as error:
                by_limiter = error.vendor is None and not isinstance(error, BudgetExhausted)
                contended = contended or bool(self._running)
                if (
                    not (self._rate_limit and by_limiter and contended)
                    or time.monotonic() > deadline
                ):
                    raise
            await asyncio.sleep(max(1 / self._rate_limit, _SHORTEST_PAUSE))

    def _below_limit(self) -> bool:
        return len(self._running) < self._max_running

    def _start(self, read: Read[T]) -> asyncio.Future[T]:
        task = asyncio.ensure_future(read())
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task
