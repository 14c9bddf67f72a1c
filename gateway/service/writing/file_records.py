"""The idempotency record of an upload URL or a tus upload, each of which takes one file."""

from contextlib import AsyncExitStack
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from adapters.errors import AlreadyExists, GatewayError
from adapters.model import Attachment
from gateway.runtime.connection import Connection
from gateway.service.writing.idempotency import IdempotencyRecord, RecordEntry
from gateway.service.writing.reconciliation import SentFile
from gateway.transfer.content import Incoming


class UrlUsedError(AlreadyExists):
    def __init__(self, detail: str = "This URL has already taken another file.") -> None:
        super().__init__(f"{detail} Ask for a new one.")


class StoredFile(Struct):
    """The reply to the sender of a file."""

    id: Annotated[str, Meta(description="The attachment's id.")]
    name: str
    size: int
    content_type: str | None


class FileEntry(Struct, kw_only=True):
    version: Literal[1] = 1
    attempt: str
    sent: SentFile
    uncertain_until: float = msgspec.field(name="settled_at")
    result: StoredFile | None = None


class SingleFileRecord(IdempotencyRecord):
    """A record that survives restarts and is kept past `expires_at`.

    Format 1 is `FileEntry` as JSON. Unlike with an `Idempotency-Key`, only the bytes of a repeat
    are compared, and a repeat waits for the request before it.
    """

    def __init__(self, connection: Connection, name: str, expires_at: float) -> None:
        super().__init__(connection, name)
        self.expires_at = expires_at
        self._value = connection.store.durable_value(connection.name, name, expires_at)

    async def is_used(self, size: int) -> bool:
        """Return whether a file was stored. Raise if that file had another size."""
        entry = await self.finished()
        if entry and entry.sent and entry.sent.size != size:
            raise self._conflict()
        return entry is not None

    def encode_result(self, attachment: Attachment, size: int) -> bytes:
        file = StoredFile(attachment.id, attachment.name, size, attachment.content_type)
        return msgspec.json.encode(file)

    async def _lock_and_read(self, stack: AsyncExitStack, content: Incoming | None) -> bytes:
        if content is not None and content.replayable:
            await content.finish()  # so that a slow sender does not hold the lock
        await stack.enter_async_context(self._connection.lock("slot", self.name, need_store=True))
        return await self._read()

    async def _read(self) -> bytes:
        return await self._value.read()

    async def _replace(self, stored: bytes, value: bytes) -> bool:
        return await self._value.replace(stored, value)

    def _encode(self, entry: RecordEntry) -> bytes:
        assert entry.sent is not None
        result = msgspec.json.decode(entry.result, type=StoredFile) if entry.result else None
        sent = entry.sent
        return msgspec.json.encode(
            FileEntry(
                attempt=entry.attempt,
                sent=sent,
                uncertain_until=entry.uncertain_until,
                result=result,
            )
        )

    def _decode(self, stored: bytes) -> RecordEntry | None:
        if not stored:
            return None
        entry = msgspec.json.decode(stored, type=FileEntry)
        result = msgspec.json.encode(entry.result) if entry.result else None
        return RecordEntry(
            "", entry.sent.sha256, result, entry.attempt, entry.sent, entry.uncertain_until
        )

    def _conflict(self) -> GatewayError:
        return UrlUsedError()
