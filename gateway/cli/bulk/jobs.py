"""Processes a long series of items with limited concurrency."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Iterable
from typing import TypeVar

T = TypeVar("T")


async def for_each(
    items: Iterable[T] | AsyncIterable[T], work: Callable[[T], Awaitable[None]], jobs: int
) -> None:
    """Run `work` on each item, `jobs` at a time, and raise the first error.

    After an error no new item starts. Running items finish, since their vendor calls are spent.
    """
    source = aiter(items) if isinstance(items, AsyncIterable) else _as_async(items)
    source_lock = asyncio.Lock()
    errors: list[Exception] = []

    async def worker() -> None:
        try:
            while True:
                async with source_lock:
                    item = None if errors else await anext(source, None)
                if item is None:
                    return
                await work(item)
                await asyncio.sleep(0)  # lets Ctrl-C through even if `work` never waits
        except Exception as error:
            errors.append(error)

    async with asyncio.TaskGroup() as group:
        for _ in range(jobs):
            group.create_task(worker())
    if errors:
        raise errors[0]


async def _as_async(items: Iterable[T]) -> AsyncIterator[T]:
    for item in items:
        yield item
