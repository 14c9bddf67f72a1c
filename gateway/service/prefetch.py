"""Opens an archive's files in order, and meanwhile prefetches the next small ones.

A prefetched file is read completely into memory, so no vendor connection waits for a slow client.
If a prefetch fails for any reason, the file is opened again when it is needed.
"""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field

from adapters.errors import GatewayError
from adapters.model import Attachment
from gateway.limits.low_priority import MAX_LOW_PRIORITY_CALLS
from gateway.runtime.connection import Connection
from gateway.service.downloads import FileInfo, OpenFile, open_file

MAX_FILE_SIZE = 4 << 20
_GUESSED_SIZE = 256 << 10
_SMALL_CHUNK = 16 << 10


@dataclass
class _Memory:
    free: int


_memory = _Memory(16 << 20)  # shared by all archives in the process


@dataclass(eq=False)
class _Fetch:
    task: asyncio.Task[FileInfo | None] = field(init=False)
    started: bool = False
    reserved: int = 0
    chunks: deque[bytes] = field(default_factory=deque)

    def reserve(self, size: int) -> bool:
        extra = max(size - self.reserved, 0)
        if size > MAX_FILE_SIZE or extra > _memory.free:
            return False
        _memory.free -= extra
        self.reserved += extra
        return True

    def append(self, chunk: bytes) -> None:
        if self.chunks and len(self.chunks[-1]) < _SMALL_CHUNK:
            chunk = self.chunks.pop() + chunk
        self.chunks.append(chunk)

    def release(self) -> None:
        self.chunks.clear()
        _memory.free += self.reserved
        self.reserved = 0

    async def replay(self) -> AsyncGenerator[bytes, None]:
        while self.chunks:
            yield self.chunks.popleft()


class Prefetcher:
    def __init__(self, connection: Connection, files: Sequence[Attachment]) -> None:
        self._connection = connection
        self._files = files
        self._window = MAX_LOW_PRIORITY_CALLS if connection.low_priority.enabled else 0
        self._fetches: dict[int, _Fetch] = {}
        self._current = -1
        self._next_index = 0

    @asynccontextmanager
    async def open_next(self) -> AsyncIterator[OpenFile]:
        self._current += 1
        async with AsyncExitStack() as stack:
            opened = await self._fetched() or await self._open_now(stack)
            # Prefetching starts only now, so that only the first call probes how to download.
            self._prefetch()
            yield opened
        if fetch := self._fetches.pop(self._current, None):
            fetch.release()

    async def aclose(self) -> None:
        fetches = self._fetches.values()
        for fetch in fetches:
            fetch.task.cancel()
        try:
            await asyncio.gather(*(fetch.task for fetch in fetches), return_exceptions=True)
        finally:
            for fetch in fetches:
                fetch.release()

    async def _fetched(self) -> OpenFile | None:
        fetch = self._fetches.get(self._current)
        if fetch is None:
            return None
        await asyncio.sleep(0)  # lets a task that was just created start
        if not fetch.started:
            self._cancel(self._current)
        elif info := await fetch.task:
            return OpenFile(info, None, fetch.replay())
        else:
            await self._wait_for_running()
        return None

    async def _open_now(self, stack: AsyncExitStack) -> OpenFile:
        file = self._files[self._current]
        if self._running():
            # The vendor may refuse this call just because prefetches are running.
            with suppress(GatewayError):
                return await stack.enter_async_context(
                    open_file(self._connection, file, None, None)
                )
            self._window //= 2
            await self._wait_for_running()
        return await stack.enter_async_context(open_file(self._connection, file, None, None))

    def _prefetch(self) -> None:
        self._next_index = max(self._next_index, self._current + 1)
        while self._next_index < min(self._current + 1 + self._window, len(self._files)):
            file = self._files[self._next_index]
            size = _GUESSED_SIZE if file.size is None else max(file.size, 0)
            if size <= MAX_FILE_SIZE:
                reserved = sum(fetch.reserved for fetch in self._fetches.values())
                if reserved + size > _memory.free - size:  # leave as much for other archives
                    return
                fetch = self._fetches[self._next_index] = _Fetch()
                fetch.reserve(size)
                fetch.task = asyncio.create_task(self._fetch(file, fetch))
            self._next_index += 1

    async def _fetch(self, file: Attachment, fetch: _Fetch) -> FileInfo | None:
        async with self._connection.low_priority.admit():
            fetch.started = True
            with suppress(GatewayError):
                async with open_file(self._connection, file, None, None) as opened:
                    if await _read_into(fetch, opened):
                        return opened.info
        fetch.release()
        self._window //= 2  # a vendor call was wasted, so prefetch less
        return None

    async def _wait_for_running(self) -> None:
        for index in [index for index, fetch in self._fetches.items() if not fetch.started]:
            self._cancel(index)
        if running := self._running():
            await asyncio.wait(running)

    def _cancel(self, index: int) -> None:
        fetch = self._fetches.pop(index)
        fetch.task.cancel()
        fetch.release()

    def _running(self) -> list[asyncio.Task[FileInfo | None]]:
        return [fetch.task for fetch in self._fetches.values() if not fetch.task.done()]


async def _read_into(fetch: _Fetch, opened: OpenFile) -> bool:
    """Read the file into memory. Return False if it is larger than listed and does not fit."""
    if not fetch.reserve(opened.info.size or 0):
        return False
    received = 0
    async for chunk in opened.chunks:
        received += len(chunk)
        if not fetch.reserve(received):
            return False
        fetch.append(chunk)
    return True
