"""Reference-counted resources, so that a reload rebuilds only what its changes affect."""

import asyncio
from collections.abc import Callable, Hashable
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

T = TypeVar("T")


@dataclass
class _Entry:
    value: Any
    stack: AsyncExitStack
    users: int = 0
    closed: asyncio.Event = field(default_factory=asyncio.Event)


class ResourcePool:
    """Shares open resources by key. Only one task may acquire at a time, but any may release."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}

    async def acquire(
        self,
        owner: AsyncExitStack,
        key: Hashable,
        open_resource: Callable[[], AbstractAsyncContextManager[T]],
    ) -> T:
        """Open the resource unless it is open, and hold it until `owner` closes.

        `key` must contain every setting that the resource depends on.
        """
        entry = self._entries.get(key)
        if entry is not None and not entry.users:
            await entry.closed.wait()  # the old and the new one could write to the same file
            entry = None
        if entry is None:
            stack = AsyncExitStack()
            value = await stack.enter_async_context(open_resource())
            entry = self._entries[key] = _Entry(value, stack)
        entry.users += 1
        owner.push_async_callback(self._release, key, entry)
        return cast(T, entry.value)

    async def _release(self, key: Hashable, entry: _Entry) -> None:
        entry.users -= 1
        if not entry.users:
            try:
                await entry.stack.aclose()
            finally:
                del self._entries[key]
                entry.closed.set()
