"""`Idempotency-Key`: a repeated POST gets the first result, on any replica.

A record is written just before the vendor can apply the write, and completed afterwards. One
that was never completed means that the write may have happened, so it is not run again.
"""

import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

import msgspec
from msgspec import Struct

from adapters.errors import (
    GatewayError,
    IdempotencyKeyReused,
    InProgress,
    OutcomeUnknown,
    Unavailable,
)
from gateway.runtime.connection import Connection
from gateway.store.contract import StoreUnavailable, make_key
from gateway.store.digests import digest
from gateway.transfer.content import Incoming

Commit = Callable[[], Awaitable[None]]
Write = Callable[[Commit], Awaitable[bytes]]  # must await its argument at the point of no return

_LIFETIME = 24 * 3600


class Outcome(Struct):
    result: bytes
    replayed: bool = False


class _Record(Struct):
    """Stored as MessagePack, so new fields need defaults and old ones stay."""

    request: str
    content: str
    result: bytes | None = None
    attempt: str = ""  # tells apart two requests that both got past a lost lock


async def run_once(
    connection: Connection,
    caller: str,
    key: str | None,
    request: object,
    write: Write,
    content: Incoming | None = None,
) -> Outcome:
    """`request` is all that must be equal in a repeat, besides `content`."""
    if key is None:
        return Outcome(await write(_nothing))
    name = digest(caller, connection.tenant, key)
    attempt = _Attempt(connection, name, digest(request), content)
    try:
        record = await attempt.recall()
        if record is None or record.result is None:
            async with connection.lock("idempotency", name, wait=0, need_store=True):
                record = await attempt.recall()
                if record is None:
                    return Outcome(await attempt.run(write))
    except StoreUnavailable as error:
        detail = f"Nothing was done, since the Idempotency-Key cannot be recorded. {error.detail}"
        raise Unavailable(detail) from None
    return Outcome(await attempt.replay(record), replayed=True)


class _Attempt:
    def __init__(
        self, connection: Connection, name: str, request: str, content: Incoming | None
    ) -> None:
        self._store = connection.store
        self._outbox = connection.outbox
        self._key = make_key(connection.name, "idempotency", name)
        self._request = request
        self._content = content
        self._pending = msgspec.msgpack.encode(_Record(request, "", attempt=secrets.token_hex(8)))
        self._committed = False

    async def recall(self) -> _Record | None:
        [stored] = await self._store.get([self._key])
        try:
            return msgspec.msgpack.decode(stored, type=_Record) if stored else None
        except msgspec.DecodeError:
            raise _result_lost() from None

    async def run(self, write: Write) -> bytes:
        try:
            result = await write(self._commit)
        except OutcomeUnknown:
            await self._outbox.send(self._keep_pending)
            raise
        except GatewayError:
            if self._committed:
                await self._outbox.send(partial(self._store.release, self._key, self._pending))
            raise
        sha256 = self._content.sha256 if self._content else ""
        record = msgspec.msgpack.encode(_Record(self._request, sha256, result))
        await self._outbox.send(
            partial(self._store.put, self._key, record, _LIFETIME, evictable=False)
        )
        return result

    async def replay(self, record: _Record) -> bytes:
        if record.request != self._request:
            raise _reused()
        if record.result is None:
            raise _result_lost()
        if self._content is not None:
            await self._content.finish()
            if self._content.sha256 != record.content:
                raise _reused()
        return record.result

    async def _commit(self) -> None:
        # The lock is only a lease, which an outage can end. This claim is what admits one write.
        self._committed = True
        holder = await self._store.claim(self._key, self._pending, _LIFETIME, evictable=False)
        if holder != self._pending:
            detail = (
                "Another request with this Idempotency-Key got ahead. Try again for its result."
            )
            raise InProgress(detail, retry_after=1)

    async def _keep_pending(self) -> None:
        with suppress(InProgress):
            await self._commit()


async def _nothing() -> None:
    pass


def _result_lost() -> OutcomeUnknown:
    return OutcomeUnknown(
        "The first request with this Idempotency-Key may have been applied, but its result was "
        "lost. List the parent with `Cache-Control: no-cache`, and use a new key if the change "
        "is not there."
    )


def _reused() -> IdempotencyKeyReused:
    return IdempotencyKeyReused("This Idempotency-Key was used for another request. Use a new key.")
