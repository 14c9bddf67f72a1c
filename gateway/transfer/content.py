"""Receives the bytes of an upload, and offers them as the `Content` that adapters send.

The last chunk is held back until the source has ended without an error and every check has passed.
So a vendor never receives a complete request for a body that broke off or failed its digest.
"""

import asyncio
import hashlib
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass

from adapters.errors import InvalidRequest, TooLarge
from gateway.locks.lease import require_leases
from gateway.transfer.signatures import ZIP_START
from gateway.transfer.spool import Spool, SpoolFile

Chunks = AsyncGenerator[bytes, None]
Check = Callable[[], Awaitable[object]]

MAX_REPLAYABLE_SIZE = 32 << 20
_HEAD_SIZE = 2048
_TAIL_SIZE = 256 << 10  # holds the directory of a document with some 3,000 parts


@dataclass(frozen=True)
class UploadSource:
    """Where the bytes of an upload come from."""

    chunks: Callable[[], Chunks]
    size: int | None  # None if the size is not known in advance
    expected_size: int = 0  # an estimate, used if `size` is None
    replayable: bool = False  # whether `chunks` may be called again

    @classmethod
    def of(cls, data: bytes) -> "UploadSource":
        async def chunks() -> Chunks:
            yield data

        return cls(chunks, len(data), replayable=True)


class Incoming(ABC):
    """The content of an upload, which may still be arriving from its source."""

    replayable: bool
    spent = False

    def __init__(self, source: Chunks, size: int | None, limit: int | None, hashed: bool) -> None:
        self.size = size or 0
        # These are awaited in order before the last chunk is sent, and stop the upload by raising.
        # Only append to this list, so that no check is lost.
        self.last_chunk_checks: list[Check] = []
        self.gates = self.last_chunk_checks  # its name in release 0.3
        self._sha256 = hashlib.sha256() if hashed else None
        self._source = self._limit_and_hash(source, size, limit)
        self._received = 0

    @property
    def sha256(self) -> str:
        """The digest of the bytes received so far. It is empty unless `hashed` was set."""
        return self._sha256.hexdigest() if self._sha256 else ""

    @abstractmethod
    async def head(self) -> bytes:
        """Return the first bytes, from which the media type is detected."""

    async def zip_tail(self) -> bytes:
        """Return the end of a ZIP, which lists its parts, or nothing if it cannot be read ahead."""
        return b""

    @abstractmethod
    async def finish(self) -> None:
        """Read the source to its end."""

    @abstractmethod
    def chunks(self) -> Chunks: ...

    async def close(self) -> None:
        await self._source.aclose()

    async def _check_before_last_chunk(self) -> None:
        await self.finish()
        for check in self.last_chunk_checks:
            await check()
        await require_leases()

    async def _limit_and_hash(self, source: Chunks, size: int | None, limit: int | None) -> Chunks:
        async for chunk in source:
            self._received += len(chunk)
            if size is not None and self._received > size:
                break
            check_size(self._received, limit)
            if self._sha256:
                self._sha256.update(chunk)
            yield chunk
        if size not in (None, self._received):
            raise InvalidRequest(f"The body does not have the {size} bytes that were announced.")
        self.size = self._received


class _Streamed(Incoming):
    """Content that flows straight from its source to the vendor, and so can be sent only once."""

    replayable = False
    _head = b""
    _reader: asyncio.Task[object] | None = None

    async def head(self) -> bytes:
        while len(self._head) < _HEAD_SIZE and (chunk := await anext(self._source, None)):
            self._head += chunk
        return self._head[:_HEAD_SIZE]

    async def finish(self) -> None:
        async for _ in self._source:
            pass

    async def chunks(self) -> Chunks:
        self.spent = True
        self._reader = asyncio.current_task()
        await self.head()
        chunk, self._head = self._head, b""
        while self._received < self.size:
            yield chunk
            chunk = await anext(self._source)
        await self._check_before_last_chunk()
        yield chunk

    async def close(self) -> None:
        # If the vendor replied early, the HTTP client's task may still be reading the source.
        if self._reader is not None and self._reader is not asyncio.current_task():
            self._reader.cancel()
            await asyncio.wait([self._reader])
        await super().close()


class Spooled(Incoming):
    """Content that is written to disk as it arrives, while any number of readers read it."""

    replayable = True

    def __init__(
        self, file: SpoolFile, source: Chunks, size: int | None, limit: int | None, hashed: bool
    ) -> None:
        super().__init__(source, size, limit, hashed)
        self._file = file
        self._writer: asyncio.Task[None] | None = None
        self._progress = asyncio.Event()

    async def head(self) -> bytes:
        length = min(self.size, _HEAD_SIZE)
        await self._wait_for(length)
        return await self._file.read(0, length)

    async def zip_tail(self) -> bytes:
        if not (await self.head()).startswith(ZIP_START):
            return b""
        await self.finish()
        length = min(self.size, _TAIL_SIZE)
        return await self._file.read(self.size - length, length)

    async def finish(self) -> None:
        await asyncio.shield(self._start_writer())

    def chunks(self) -> Chunks:
        return self.read(range(self.size))

    async def read(self, offsets: range) -> Chunks:
        offset = offsets.start
        while True:
            await self._wait_for(min(offset + 1, offsets.stop))
            end = min(self._file.size, offset + self._file.read_size, offsets.stop)
            chunk = await self._file.read(offset, end - offset)
            if end == offsets.stop:
                break
            yield chunk
            offset = end
        await self._check_before_last_chunk()
        if chunk:
            yield chunk

    async def close(self) -> None:
        if self._writer is not None:
            self._writer.cancel()
            await asyncio.gather(self._writer, return_exceptions=True)
        await super().close()

    def _start_writer(self) -> asyncio.Task[None]:
        # The writer has its own task, since a reader is cancelled if the vendor replies early. It
        # starts on first use, since the first read tells a waiting client to send its body.
        if self._writer is None:
            self._writer = asyncio.create_task(self._write())
            self._writer.add_done_callback(lambda _: self._progress.set())
        return self._writer

    async def _write(self) -> None:
        # One chunk is written to disk while the next one arrives.
        appending: asyncio.Task[None] | None = None
        try:
            async for chunk in self._source:
                if appending is not None:
                    await appending
                appending = asyncio.create_task(self._append(chunk))
            if appending is not None:
                await appending
        except BaseException:
            if appending is not None:
                appending.cancel()
                await asyncio.gather(appending, return_exceptions=True)
            raise

    async def _append(self, chunk: bytes) -> None:
        await self._file.append(chunk)
        self._progress.set()

    async def _wait_for(self, size: int) -> None:
        writer = self._start_writer()
        while self._file.size < size and not writer.done():
            self._progress.clear()
            await self._progress.wait()
        if writer.done():
            writer.result()


def check_size(size: int | None, limit: int | None) -> None:
    if size is not None and limit is not None and size > limit:
        raise TooLarge(f"The file is larger than the limit of {limit} bytes.")


@asynccontextmanager
async def receive(
    spool: Spool,
    source: Chunks,
    size: int | None,
    *,
    limit: int | None = None,
    hashed: bool = False,
    expected_size: int = 0,
) -> AsyncIterator[Incoming]:
    """Offer `source` as content, and close it at the end.

    A source of unknown size is spooled completely first. One that is known to be larger than
    `MAX_REPLAYABLE_SIZE` is not spooled at all.
    """
    check_size(size, limit)
    if size is not None and size > MAX_REPLAYABLE_SIZE:
        async with aclosing(source):
            content = _Streamed(source, size, limit, hashed)
            try:
                yield content
            finally:
                await content.close()
    else:
        async with spooled(spool, source, size, limit, hashed, expected_size) as on_disk:
            yield on_disk


@asynccontextmanager
async def spooled(
    spool: Spool,
    source: Chunks,
    size: int | None = None,
    limit: int | None = None,
    hashed: bool = False,
    expected_size: int = 0,
) -> AsyncIterator[Spooled]:
    async with aclosing(source), spool.file(size or expected_size) as file:
        content = Spooled(file, source, size, limit, hashed)
        try:
            if size is None:
                await content.finish()
            yield content
        finally:
            await content.close()
