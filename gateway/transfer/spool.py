"""Temporary files for bodies in transit. The files have no names, so a crash leaves none behind."""

import asyncio
import os
import tempfile
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from copy import copy
from typing import IO, TypeVar

from adapters.errors import Unavailable
from gateway.limits.fair_share import FairPool, FairShare

T = TypeVar("T")

_RETRY_SECONDS = 5
_SMALLEST_READ = 256 << 10
_LARGEST_READ = 1 << 20
_TOTAL_READ_BYTES = 4 << 20
_READS_PER_FILE = 32
_LARGE_FILE = 64 << 20


class Spool:
    """Opens spool files, and limits the disk space that they take."""

    def __init__(self, directory: str, max_bytes: int, connections: int = 1) -> None:
        self.on_refusal: Callable[[], None] = lambda: None
        self._directory = directory
        self._pool = FairPool(max_bytes, connections)
        self._share = FairShare(self._pool)
        self._root = self
        self._all_files = 0
        self._files = 0

    @property
    def reserved(self) -> int:
        """The bytes that all connections together have reserved."""
        return self._pool.used

    @property
    def read_size(self) -> int:
        """The largest read. Large reads save CPU time, but take memory in every transfer."""
        return min(_TOTAL_READ_BYTES // (self._root._all_files or 1), _LARGEST_READ)

    def divide(self, connections: int) -> None:
        self._pool.divide(connections)

    def share(self) -> "Spool":
        """Return a view of this spool that is limited to one connection's fair share."""
        part = copy(self)
        part._share, part._files = FairShare(self._pool), 0
        return part

    @asynccontextmanager
    async def file(self, expected_size: int) -> AsyncIterator["SpoolFile"]:
        file = SpoolFile(self, self._directory)
        self._files += 1
        self._root._all_files += 1
        try:
            file.reserve(expected_size)
            await file.open()
            yield file
        finally:
            self._files -= 1
            self._root._all_files -= 1
            self._share.give_back(file.reserved)
            await file.close()

    def take(self, size: int) -> None:
        if not self._share.take(size, indivisible=self._files <= 1):
            full = self._pool.used + size > self._pool.size
            what = "The spool" if full else "This connection's share of the spool"
            raise self.refusal(f"{what} is full: `max_spool_size` is {self._pool.size} bytes.")

    def refusal(self, detail: str) -> Unavailable:
        self._root.on_refusal()
        return Unavailable(detail, retry_after=_RETRY_SECONDS)


class SpoolFile:
    """A file to which one writer appends while readers read it, each at its own offset."""

    def __init__(self, spool: Spool, directory: str) -> None:
        self.size = 0
        self.reserved = 0
        self._spool = spool
        self._directory = directory
        self._file: IO[bytes] | None = None
        # A cancelled read or write goes on in its thread. The lock keeps it from using a descriptor
        # that has been closed and reused.
        self._descriptor_lock = threading.Lock()

    @property
    def read_size(self) -> int:
        return max(min(self.size // _READS_PER_FILE, self._spool.read_size), _SMALLEST_READ)

    def reserve(self, size: int) -> None:
        if size > self.reserved:
            self._spool.take(size - self.reserved)
            self.reserved = size

    async def open(self) -> None:
        self._file = await self._in_thread(self._create)

    async def append(self, data: bytes) -> None:
        self.reserve(self.size + len(data))
        await self._in_thread(self._write, data, self.size)
        self.size += len(data)

    async def read(self, offset: int, length: int) -> bytes:
        return await self._in_thread(self._read, offset, length)

    async def close(self) -> None:
        closing = asyncio.get_running_loop().run_in_executor(None, self._close)
        if self.size < _LARGE_FILE:  # closing a large file is slow, so do not wait
            await asyncio.shield(closing)

    def _create(self) -> IO[bytes]:
        return tempfile.TemporaryFile(buffering=0, dir=self._directory)

    def _write(self, data: bytes, offset: int) -> None:
        with self._descriptor_lock:
            rest = memoryview(data)
            while rest and self._file:
                written = os.pwrite(self._file.fileno(), rest, offset)
                rest, offset = rest[written:], offset + written

    def _read(self, offset: int, length: int) -> bytes:
        with self._descriptor_lock:
            data = os.pread(self._file.fileno(), length, offset) if self._file else b""
        if len(data) != length:
            raise OSError(0, "a spool file is shorter than what was written to it")
        return data

    def _close(self) -> None:
        with self._descriptor_lock:
            file, self._file = self._file, None
            if file:
                file.close()

    async def _in_thread(self, work: Callable[..., T], *arguments: object) -> T:
        try:
            return await asyncio.to_thread(work, *arguments)
        except OSError as error:
            detail = f"The spool directory, `spool_dir`, cannot be used: {error.strerror}."
            raise self._spool.refusal(detail) from None
