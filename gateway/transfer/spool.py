"""Disk space for bodies in transit. The files have no names, so even a crash leaves none."""

import os
import tempfile
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import IO, TypeVar

from aiofiles.base import wrap

from adapters.errors import Unavailable

T = TypeVar("T")

_RETRY_SECONDS = 5


class Spool:
    def __init__(self, directory: str, max_bytes: int, connections: int = 1) -> None:
        self.reserved = 0
        self._directory = directory
        self._max_bytes = max_bytes

    @asynccontextmanager
    async def file(self, expected_size: int) -> AsyncIterator["SpoolFile"]:
        file = SpoolFile(self, self._directory)
        try:
            file.reserve(expected_size)
            await file.open()
            yield file
        finally:
            self.reserved -= file.reserved
            await file.close()

    def share(self) -> "Spool":
        """One connection's part."""
        return self

    def take(self, size: int) -> None:
        if self.reserved + size > self._max_bytes:
            detail = f"The spool is full: `max_spool_size` is {self._max_bytes} bytes."
            raise Unavailable(detail, retry_after=_RETRY_SECONDS)
        self.reserved += size


class SpoolFile:
    """Appended to by one writer while readers follow, each at its own offset."""

    def __init__(self, spool: Spool, directory: str) -> None:
        self.size = 0
        self.reserved = 0
        self._spool = spool
        self._directory = directory
        self._file: IO[bytes] | None = None
        # A cancelled call runs on in its thread, and must not meet a closed and reused descriptor.
        self._in_use = threading.Lock()

    def reserve(self, size: int) -> None:
        if size > self.reserved:
            self._spool.take(size - self.reserved)
            self.reserved = size

    async def open(self) -> None:
        self._file = await _on_disk(self._create)

    async def append(self, data: bytes) -> None:
        self.reserve(self.size + len(data))
        await _on_disk(self._write, data, self.size)
        self.size += len(data)

    async def read(self, offset: int, length: int) -> bytes:
        return await _on_disk(self._read, offset, length)

    async def close(self) -> None:
        await wrap(self._close)()

    def _create(self) -> IO[bytes]:
        return tempfile.TemporaryFile(buffering=0, dir=self._directory)

    def _write(self, data: bytes, offset: int) -> None:
        with self._in_use:
            rest = memoryview(data)
            while rest and self._file:
                written = os.pwrite(self._file.fileno(), rest, offset)
                rest, offset = rest[written:], offset + written

    def _read(self, offset: int, length: int) -> bytes:
        with self._in_use:
            data = os.pread(self._file.fileno(), length, offset) if self._file else b""
        if len(data) != length:
            raise OSError(0, "a spool file is shorter than what was written to it")
        return data

    def _close(self) -> None:
        with self._in_use:
            file, self._file = self._file, None
            if file:
                file.close()


async def _on_disk(work: Callable[..., T], *arguments: object) -> T:
    try:
        result: T = await wrap(work)(*arguments)
    except OSError as error:
        detail = f"The spool directory, `spool_dir`, cannot be used: {error.strerror}."
        raise Unavailable(detail, retry_after=_RETRY_SECONDS) from None
    return result
