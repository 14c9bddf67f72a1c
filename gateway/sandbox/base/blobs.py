"""Stores file content on disk, with the records that point at it."""

import asyncio
import hashlib
import mimetypes
import uuid
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from gateway.sandbox.base.replies import Stream

# A multiple of three, so that each chunk is base64-encoded without padding.
CHUNK_SIZE = 3 * 64 * 1024
# Below this, the hop to a worker thread costs more than the disk access.
INLINE_SIZE = 32 * 1024

Content = bytes | Iterable[bytes]


class Blob:
    """Bytes that are written once and never changed."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / uuid.uuid4().hex
        self.size = 0
        self.sha256 = ""
        self.kept = False
        self._digest = hashlib.sha256()
        self._writer = self.path.open("wb")

    @classmethod
    def of(cls, directory: Path, content: Content) -> "Blob":
        blob = cls(directory)
        for chunk in [content] if isinstance(content, bytes) else content:
            blob._write(chunk)
        return blob.keep()

    async def append(self, chunk: bytes) -> None:
        if len(chunk) <= INLINE_SIZE:
            self._write(chunk)
        else:
            await asyncio.to_thread(self._write, chunk)

    def _write(self, chunk: bytes) -> None:
        self._writer.write(chunk)
        self._digest.update(chunk)
        self.size += len(chunk)

    def keep(self) -> "Blob":
        """Finish writing. An uploaded blob that is not kept is removed when its request ends."""
        self._writer.close()
        self.sha256 = self._digest.hexdigest()
        self.kept = True
        return self

    def remove(self) -> None:
        self._writer.close()
        self.path.unlink(missing_ok=True)

    def head(self, length: int) -> bytes:
        if not self._writer.closed:
            self._writer.flush()
        with self.path.open("rb") as file:
            return file.read(length)

    def stream(self, start: int = 0, length: int | None = None) -> Stream:
        # Open the file now, so that the download survives if the file is deleted meanwhile.
        file = self.path.open("rb")
        file.seek(start)
        length = self.size - start if length is None else length
        return Stream(_read(file, length), length, file.close)


async def _read(file: BinaryIO, left: int) -> AsyncIterator[bytes]:
    while left:
        size = min(left, CHUNK_SIZE)
        yield file.read(size) if size <= INLINE_SIZE else await asyncio.to_thread(file.read, size)
        left -= size


@dataclass(eq=False, slots=True)
class StoredFile:
    """A file at the vendor. Entries of `fields` can also be read as attributes."""

    parent: str
    name: str
    vendor_id: str
    content_type: str
    blob: Blob = field(repr=False)
    fields: dict[str, Any]

    @property
    def size(self) -> int:
        return self.blob.size

    @property
    def sha256(self) -> str:
        return self.blob.sha256

    def read(self) -> bytes:
        return self.blob.path.read_bytes()

    def __getattr__(self, name: str) -> Any:
        if name != "fields" and name in self.fields:
            return self.fields[name]
        raise AttributeError(name)


def type_from_name(name: str) -> str:
    return mimetypes.guess_type(f"file{Path(name).suffix}")[0] or "application/octet-stream"
