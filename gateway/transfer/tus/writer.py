"""Appends one request's bytes to a tus upload, until a later request takes the upload over."""

import asyncio
import secrets
from contextlib import aclosing

from adapters.errors import GatewayError, TooLarge
from gateway.transfer.content import Chunks
from gateway.transfer.tus.directory import UploadDirectory
from gateway.transfer.tus.record import TusFiles

CHECKPOINT_SECONDS = 0.2  # bounds what a crash loses, and how long a displaced writer runs on


class TusWriter:
    def __init__(
        self, directory: UploadDirectory, files: TusFiles, offset: int, length: int
    ) -> None:
        self.offset = offset
        self._run = directory.run
        self._files = files
        self._length = length
        self._name = secrets.token_hex(8)

    async def take_over(self) -> bool:
        """Become the upload's writer. Return whether another request may still be writing."""
        return await self._run(self._files.take_over, self._name, self.offset)

    async def write(self, source: Chunks) -> None:
        """Append `source`. If it fails, keep what has arrived, but never complete the file."""
        copying = asyncio.create_task(self._copy(source))
        try:
            await self._checkpoint_while(copying)
        finally:
            copying.cancel()
            await asyncio.gather(copying, return_exceptions=True)
        try:
            copying.result()
        except GatewayError:
            await self._run(self._files.checkpoint, self._name, self._unfinished_offset)
            raise
        await self._run(self._files.acknowledge, self._name, self.offset)

    @property
    def _unfinished_offset(self) -> int:
        return min(self.offset, self._length - 1)

    async def _copy(self, source: Chunks) -> None:
        async with aclosing(source):
            async for chunk in source:
                check_end(self.offset + len(chunk), self._length)
                await self._run(self._files.write, self._name, chunk, self.offset)
                self.offset += len(chunk)

    async def _checkpoint_while(self, copying: asyncio.Task[None]) -> None:
        synced = self.offset
        while True:
            await asyncio.wait([copying], timeout=CHECKPOINT_SECONDS)
            if copying.done():
                return
            if self._unfinished_offset == synced:
                await self._run(self._files.check_writer, self._name)
            else:
                synced = self._unfinished_offset
                await self._run(self._files.checkpoint, self._name, synced)


def check_end(end: int, length: int) -> None:
    if end > length:
        raise TooLarge(f"The body goes past the upload's length, {length} bytes.")
