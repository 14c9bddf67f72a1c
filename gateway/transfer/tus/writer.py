"""Adds one request's bytes to an upload, for as long as no later request takes over."""

import asyncio
import secrets
from contextlib import aclosing

from adapters.errors import GatewayError, TooLarge
from gateway.transfer.content import Chunks
from gateway.transfer.tus.directory import UploadDirectory
from gateway.transfer.tus.record import Files

CHECKPOINT_SECONDS = 0.2  # what a crash can cost, and how soon a displaced writer ends


class Writer:
    def __init__(self, directory: UploadDirectory, files: Files, offset: int, length: int) -> None:
        self.offset = offset
        self._run = directory.run
        self._files = files
        self._length = length
        self._name = secrets.token_hex(8)

    async def take(self) -> bool:
        """True if another request may still have held the upload."""
        return await self._run(self._files.take, self._name, self.offset)

    async def write(self, source: Chunks) -> None:
        """What arrived is kept even if the source fails, but then it never completes the file."""
        copying = asyncio.create_task(self._copy(source))
        try:
            await self._checkpoint_while(copying)
        finally:
            copying.cancel()
            await asyncio.gather(copying, return_exceptions=True)
        try:
            copying.result()
        except GatewayError:
            await self._run(self._files.advance, self._name, self._short_of_the_end)
            raise
        await self._run(self._files.acknowledge, self._name, self.offset)

    @property
    def _short_of_the_end(self) -> int:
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
            if self._short_of_the_end == synced:
                await self._run(self._files.check_writer, self._name)
            else:
                synced = self._short_of_the_end
                await self._run(self._files.advance, self._name, synced)


def check_end(end: int, length: int) -> None:
    if end > length:
        raise TooLarge(f"The body goes past the upload's length, {length} bytes.")
