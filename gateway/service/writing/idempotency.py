"""Runs a write once, however often its request is repeated and on whichever replica.

A record is written just before the vendor can apply the write, and gets its result afterwards. A
record without a result means that the write may have happened. A repeat then reconciles it with the
vendor, and writes again only once the first attempt is known to have left nothing.

`Idempotency-Key`, upload URLs and tus all go through `IdempotencyRecord.run`. The last two store
their records in the format of `file_records.py`.
"""

import asyncio
import secrets
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from functools import partial
from typing import Protocol

import msgspec
from msgspec import Struct

from adapters.errors import (
    Erased,
    GatewayError,
    IdempotencyKeyReused,
    InProgress,
    OutcomeUnknown,
    Unavailable,
)
from adapters.model import Attachment
from gateway.runtime.connection import Connection
from gateway.service.writing.reconciliation import Reconciliation, SentFile
from gateway.store.contract import StoreUnavailable, make_key
from gateway.store.digests import digest
from gateway.transfer.content import Incoming

_KEY_LIFETIME = 24 * 3600


class Commit(Protocol):
    """Records an attempt. A write awaits it before the vendor can apply it, and on each retry."""

    async def __call__(self, sent: SentFile | None = None) -> None: ...


Write = Callable[[Commit], Awaitable[bytes]]


class Outcome(Struct):
    result: bytes
    replayed: bool = False


class RecordEntry(Struct):
    """The content of a record. It is stored, so new fields need defaults and old fields stay."""

    request: str
    content: str  # the SHA-256 of the request's file
    result: bytes | None = None
    attempt: str = ""  # tells two requests apart if the lock was lost and both ran
    sent: SentFile | None = None
    # After this time, a file that the vendor does not show will not appear any more.
    uncertain_until: float = msgspec.field(default=0, name="settled_at")
    erased: bool = False  # release 0.2 sees only that there is no result, and writes nothing


class IdempotencyRecord(ABC):
    """The record of one request and its repeats. The stored value `b""` means no record."""

    def __init__(self, connection: Connection, name: str) -> None:
        self.name = name
        self.attempt = secrets.token_hex(8)
        self._connection = connection

    async def run(
        self,
        request: object,
        write: Write,
        content: Incoming | None = None,
        reconciliation: Reconciliation | None = None,
    ) -> Outcome:
        """Run `write`, or replay its result. A repeat needs the same `request` and `content`."""
        async with AsyncExitStack() as stack:
            entry = self._decode(await self._lock_and_read(stack, content))
            if entry is not None and entry.result is None:
                entry = await self._reconcile(request, reconciliation)
            if entry is None:
                pending, entry = await self._write(request, write, content, reconciliation)
                # The result is saved and then the lock is released, in one round trip.
                await asyncio.gather(self._save_outcome(pending, entry), stack.aclose())
                return Outcome(entry.result or b"")
        assert entry.result is not None
        self._check_request(entry, request)
        if content is not None:
            await content.finish()
            if content.sha256 != entry.content:
                raise self._conflict()
        return Outcome(entry.result, replayed=True)

    async def finished(self) -> RecordEntry | None:
        """Return the entry if it has a result."""
        entry = self._decode(await self._read())
        return entry if entry is not None and entry.result is not None else None

    def encode_result(self, attachment: Attachment, size: int) -> bytes:
        return msgspec.json.encode(attachment)

    async def admit_attempt(self) -> None:  # noqa: B027
        """Raise if no further attempt may be sent to the vendor."""

    async def admit_check(self) -> bool:
        """Return whether a vendor call may be spent on an optional check."""
        return True

    async def _write(
        self,
        request: object,
        write: Write,
        content: Incoming | None,
        reconciliation: Reconciliation | None,
    ) -> tuple[bytes, RecordEntry]:
        """Run the write. Return the pending value in the store, and the entry with the result."""
        await self.admit_attempt()
        entry, pending = RecordEntry(digest(request), "", attempt=self.attempt), b""

        # The lock is a lease, which an outage can end. So this compare-and-set, and not the lock,
        # guarantees that only one request writes.
        async def commit(sent: SentFile | None = None) -> None:
            nonlocal pending
            entry.sent, entry.content = sent, content.sha256 if content else ""
            if reconciliation is not None:
                entry.uncertain_until = (
                    self._connection.store.now() + reconciliation.max_write_delay
                )
            stored, pending = pending, self._encode(entry)
            await self._replace_or_raise(stored, pending)

        try:
            entry.result = await write(commit)
        except OutcomeUnknown as error:
            if reconciliation is not None and reconciliation.is_final(error):
                entry.uncertain_until = 0
            if pending:
                await self._save_outcome(pending, entry)
            if reconciliation is None:
                raise
            detail = "The vendor may have applied this. Repeat the request: it is applied once."
            raise OutcomeUnknown(detail, error.vendor) from None
        except GatewayError:
            if pending:
                await self._save_outcome(pending, None)
            raise
        return pending, entry

    async def _reconcile(
        self, request: object, reconciliation: Reconciliation | None
    ) -> RecordEntry | None:
        """Return the entry with the earlier attempt's result, or None if it had no effect."""
        stored = await self._read()
        entry = self._decode(stored)
        if entry is None or entry.result is not None:
            return entry
        self._check_request(entry, request)
        if reconciliation is None or entry.sent is None:
            raise _result_lost()
        uncertain_for = entry.uncertain_until - self._connection.store.now()
        if uncertain_for <= 0:
            await self.admit_attempt()
        may_ask = uncertain_for <= 0 or await self.admit_check()
        if may_ask and (found := await reconciliation.recover(entry.sent, entry.attempt)):
            entry.result = self.encode_result(found, entry.sent.size)
            await self._save_outcome(stored, entry)
            return entry
        if uncertain_for > 0:
            raise OutcomeUnknown(
                "The vendor may still be applying an earlier attempt. Repeat this request later: "
                "it is applied once.",
                retry_after=uncertain_for,
            )
        await self._replace_or_raise(stored, b"")
        return None

    async def _replace_or_raise(self, stored: bytes, value: bytes) -> None:
        if not await self._replace(stored, value):
            raise InProgress("Another request got ahead. Try again for its result.", retry_after=1)

    async def _save_outcome(self, stored: bytes, entry: RecordEntry | None) -> None:
        """Record how an attempt ended, now or as soon as the store is back."""

        async def write(value: bytes) -> None:
            # A failover may have lost the pending entry.
            if not await self._replace(stored, value) and value:
                await self._replace(b"", value)

        await self._connection.outbox.send(partial(write, self._encode(entry) if entry else b""))

    def _check_request(self, entry: RecordEntry, request: object) -> None:
        if entry.request and entry.request != digest(request):
            raise self._conflict()

    @abstractmethod
    async def _lock_and_read(self, stack: AsyncExitStack, content: Incoming | None) -> bytes:
        """Read the record. Unless it has a result, its lock is held until `stack` closes."""

    @abstractmethod
    async def _read(self) -> bytes: ...

    @abstractmethod
    async def _replace(self, stored: bytes, value: bytes) -> bool:
        """Set the record to `value` if it still holds `stored`, and return whether it did."""

    @abstractmethod
    def _encode(self, entry: RecordEntry) -> bytes: ...

    @abstractmethod
    def _decode(self, stored: bytes) -> RecordEntry | None: ...

    @abstractmethod
    def _conflict(self) -> GatewayError:
        """Return the error for a request that differs from the recorded one."""


class KeyRecord(IdempotencyRecord):
    """The record of an `Idempotency-Key`. Format 1 is `RecordEntry` as MessagePack."""

    def __init__(self, connection: Connection, caller: str, key: str) -> None:
        super().__init__(connection, digest(caller, connection.tenant, key))
        self._key = make_key(connection.name, "idempotency", self.name)

    async def run(
        self,
        request: object,
        write: Write,
        content: Incoming | None = None,
        reconciliation: Reconciliation | None = None,
    ) -> Outcome:
        try:
            return await super().run(request, write, content, reconciliation)
        except StoreUnavailable as error:
            raise _not_recorded(error) from None

    async def replay(self, request: object) -> Outcome | None:
        """Return the saved result, if any. A copy asks this before it downloads its source."""
        try:
            entry = self._decode(await self._read())
        except StoreUnavailable as error:
            raise _not_recorded(error) from None
        if entry is None:
            return None
        self._check_request(entry, request)
        return None if entry.result is None else Outcome(entry.result, replayed=True)

    async def _lock_and_read(self, stack: AsyncExitStack, content: Incoming | None) -> bytes:
        # The read and the lock share a round trip. If the read comes first and misses a result, the
        # commit's compare-and-set fails.
        reading = asyncio.ensure_future(self._read())
        try:
            lock = self._connection.lock("idempotency", self.name, wait=0, need_store=True)
            await stack.enter_async_context(lock)
        except (InProgress, StoreUnavailable):
            entry = self._decode(await reading)
            if entry is None or entry.result is None:
                raise
        return await reading

    async def _read(self) -> bytes:
        return (await self._connection.store.get([self._key]))[0] or b""

    async def _replace(self, stored: bytes, value: bytes) -> bool:
        return await self._connection.store.compare_and_set(self._key, stored, value, _KEY_LIFETIME)

    def _encode(self, entry: RecordEntry) -> bytes:
        return msgspec.msgpack.encode(entry)

    def _decode(self, stored: bytes) -> RecordEntry | None:
        try:
            entry = msgspec.msgpack.decode(stored, type=RecordEntry) if stored else None
        except msgspec.DecodeError:
            raise _result_lost() from None
        if entry is not None and entry.erased:
            raise Erased
        return entry

    def _conflict(self) -> GatewayError:
        return IdempotencyKeyReused(
            "This Idempotency-Key was used for another request. Use a new key."
        )


def key_record(connection: Connection, caller: str, key: str | None) -> KeyRecord | None:
    return None if key is None else KeyRecord(connection, caller, key)


async def run_once(
    connection: Connection,
    caller: str,
    key: str | None,
    request: object,
    write: Write,
    content: Incoming | None = None,
    reconciliation: Reconciliation | None = None,
) -> Outcome:
    """Run `write` under the caller's `Idempotency-Key`, if it sent one."""
    if key is None:
        return Outcome(await write(no_commit))
    return await KeyRecord(connection, caller, key).run(request, write, content, reconciliation)


async def no_commit(sent: SentFile | None = None) -> None:
    pass


def _not_recorded(error: StoreUnavailable) -> Unavailable:
    return Unavailable(
        f"Nothing was done, since the Idempotency-Key cannot be recorded. {error.detail}"
    )


def _result_lost() -> OutcomeUnknown:
    return OutcomeUnknown(
        "The first request with this Idempotency-Key may have been applied, but its result was "
        "lost. List the parent with `Cache-Control: no-cache`, and use a new key if the change "
        "is not there."
    )
