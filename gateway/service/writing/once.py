"""Stores one file in a slot, whatever is sent to it, how often, and to which replica.

As with an Idempotency-Key, a receipt is written just before the vendor can apply the upload. But a
sender here has no new key to turn to, so a receipt without a result is settled with the vendor.

Format 1 of a receipt is `_Receipt` as JSON.
"""

import secrets
import time
from functools import partial
from typing import Annotated, Literal, NamedTuple

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from adapters.errors import AlreadyExists, GatewayError, InProgress, OutcomeUnknown
from adapters.model import Attachment
from gateway.runtime.connection import Connection
from gateway.runtime.gateway import Gateway
from gateway.service import uploads
from gateway.service.uploads import Upload
from gateway.service.writing import reconciliation
from gateway.service.writing.reconciliation import Sent
from gateway.store.receipts import open_receipt
from gateway.transfer.content import Incoming


class SlotUsed(AlreadyExists):
    def __init__(self) -> None:
        super().__init__("This URL has already taken another file. Ask for a new one.")


class StoredFile(Struct):
    """What the sender of a file is told."""

    id: Annotated[str, Meta(description="The attachment's id.")]
    name: str
    size: int
    content_type: str | None


class Delivered(NamedTuple):
    file: StoredFile
    replayed: bool


class _Receipt(Struct, kw_only=True):
    version: Literal[1] = 1
    attempt: str
    sent: Sent
    settled_at: float  # from then on, a file that the vendor does not show is not coming
    result: StoredFile | None = None


class Slot:
    """`name` is a digest, and the slot is remembered at least until `expires_at`."""

    def __init__(
        self, gateway: Gateway, connection: Connection, name: str, expires_at: float
    ) -> None:
        self.name = name
        self.expires_at = expires_at
        self._connection = connection
        self._vendor_timeout = gateway.settings.connections[connection.name].timeout
        self._receipt = open_receipt(connection.store, connection.name, name, expires_at)

    async def is_used(self, size: int) -> bool:
        """Raises if it is, by a file of another size."""
        receipt = _decode(await self._receipt.read())
        if receipt is None or receipt.result is None:
            return False
        if receipt.sent.size != size:
            raise SlotUsed
        return True

    async def store(self, upload: Upload, content: Incoming) -> Delivered:
        """`content` is hashed. The file that the slot already has gets its first result again."""
        await self.is_used(content.size)
        if content.replayable:
            await content.finish()  # so that a slow sender keeps no other waiting
        async with self._connection.lock("slot", self.name, need_store=True):
            earlier = await self._settled(upload)
            if earlier is None or earlier.result is None:
                return Delivered(await self._send(upload, content), replayed=False)
        await content.finish()
        if content.sha256 != earlier.sent.sha256:
            raise SlotUsed
        return Delivered(earlier.result, replayed=True)

    async def _settled(self, upload: Upload) -> _Receipt | None:
        held = await self._receipt.read()
        receipt = _decode(held)
        if receipt is None or receipt.result is not None:
            return receipt
        unsure_for = receipt.settled_at - time.time()
        found = await reconciliation.find_sent(self._connection, upload, receipt.sent)
        if found is not None:
            receipt.result = _result(found, receipt.sent)
            await self._replace(held, msgspec.json.encode(receipt))
            await reconciliation.announce(self._connection, found)
            return receipt
        if unsure_for > 0:
            raise OutcomeUnknown(
                "The vendor may still be storing an earlier try. Repeat this request later: the "
                "file will be stored once.",
                retry_after=unsure_for,
            )
        await self._replace(held, b"")
        return None

    async def _send(self, upload: Upload, content: Incoming) -> StoredFile:
        earlier_ids = await reconciliation.earlier_ids(self._connection, upload.parent)
        sent = Sent(name=upload.name or "", size=content.size, sha256="", earlier_ids=earlier_ids)
        receipt = _Receipt(attempt=secrets.token_hex(8), sent=sent, settled_at=0)
        pending = b""

        # The lock is only a lease, which an outage can end. This is what admits one upload.
        async def commit() -> None:
            nonlocal pending
            sent.sha256 = content.sha256
            receipt.settled_at = time.time() + 2 * self._vendor_timeout
            held, pending = pending, msgspec.json.encode(receipt)
            await self._replace(held, pending)

        content.before_last_chunk = commit
        try:
            attachment = await uploads.store_file(self._connection, upload, content)
        except OutcomeUnknown as error:
            if pending and reconciliation.is_vendors_last_word(self._connection, error):
                await self._amend(pending, replace(receipt, settled_at=0))
            raise OutcomeUnknown(
                "The vendor may have stored the file. Repeat this request: it will be stored once.",
                error.vendor,
            ) from None
        except GatewayError:
            if pending:
                await self._amend(pending, None)
            raise
        receipt.result = _result(attachment, sent)
        await self._amend(pending, receipt)
        return receipt.result

    async def _replace(self, held: bytes, value: bytes) -> None:
        if not await self._receipt.replace(held, value):
            raise InProgress("Another request got ahead. Try again for its result.", retry_after=1)

    async def _amend(self, pending: bytes, receipt: _Receipt | None) -> None:
        async def write(value: bytes) -> None:
            # A result stands even if a failover has lost the pending receipt.
            if not await self._receipt.replace(pending, value) and value:
                await self._receipt.replace(b"", value)

        value = msgspec.json.encode(receipt) if receipt else b""
        await self._connection.outbox.send(partial(write, value))


def _decode(held: bytes) -> _Receipt | None:
    return msgspec.json.decode(held, type=_Receipt) if held else None


def _result(attachment: Attachment, sent: Sent) -> StoredFile:
    return StoredFile(attachment.id, attachment.name, sent.size, attachment.content_type)
