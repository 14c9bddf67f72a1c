"""Running steps side by side, and ending tasks."""

import asyncio
from collections.abc import Awaitable, Iterable
from typing import TypeVar

T = TypeVar("T")


async def each_of(steps: Iterable[Awaitable[T]]) -> list[T]:
    """Side by side, and each to its end even if another fails."""
    results = []
    for outcome in await asyncio.gather(*steps, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
        results.append(outcome)
    return results


async def stop(tasks: Iterable[asyncio.Task[None]]) -> None:
    """Insists: redis-py uses `wait_for`, which can swallow a cancellation before Python 3.12."""
    running = set(tasks)
    while running:
        for task in running:
            task.cancel()
        _, running = await asyncio.wait(running, timeout=0.5)
