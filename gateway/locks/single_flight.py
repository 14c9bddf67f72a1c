"""Lets concurrent callers share one piece of work."""

import asyncio
from collections.abc import Callable, Coroutine, Hashable
from contextlib import suppress
from typing import Any, Generic, TypeVar

from adapters.errors import BudgetExhausted

T = TypeVar("T")


class SingleFlight(Generic[T]):
    """The work has its own task, so a cancelled caller never cancels it for the others."""

    def __init__(self) -> None:
        self._tasks: dict[Hashable, asyncio.Task[T]] = {}

    async def share(self, key: Hashable, work: Callable[[], Coroutine[Any, Any, T]]) -> T:
        while (task := self._tasks.get(key)) is not None and not task.done():
            # The exhausted budget may be that of the client who began the work, so try again.
            with suppress(BudgetExhausted):
                return await asyncio.shield(task)
        task = self._tasks[key] = asyncio.create_task(work())
        task.add_done_callback(lambda done: self._forget(key, done))
        return await asyncio.shield(task)

    async def close(self, patience: float = 0) -> None:
        if tasks := list(self._tasks.values()):
            await asyncio.wait(tasks, timeout=patience)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def _forget(self, key: Hashable, task: asyncio.Task[T]) -> None:
        if self._tasks.get(key) is task:
            del self._tasks[key]
        if not task.cancelled():
            task.exception()  # mark it as retrieved, since every caller may have left
