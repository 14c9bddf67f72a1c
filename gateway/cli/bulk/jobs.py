"""Works through a long series of items, a few at a time."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Iterable
from typing import TypeVar

T = TypeVar("T")


async def for_each(
    items: Iterable[T] | AsyncIterable[T], work: Callable[[T], Awaitable[None]], jobs: int
) -> None:
    """After an error no item is started, but those under way finish: their calls are paid for."""
    source = aiter(items) if isinstance(items, AsyncIterable) else _as_async(items)
    taking = asyncio.Lock()
    errors: list[Exception] = []

    async def worker() -> None:
        try:
            while True:
                async with taking:
                    item = None if errors else await anext(source, None)
                if item is None:
                    return
                await work(item)
                await asyncio.sleep(0)  # work that never waits must not keep Ctrl-C out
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
