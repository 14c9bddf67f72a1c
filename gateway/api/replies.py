"""Sends the successful replies: JSON, cached, created and streamed."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager

import msgspec
from msgspec import Struct
from prometheus_client import Counter

from gateway.api.call import Call
from gateway.cache.metadata import Cached
from gateway.http.exchange import JSON, Exchange, Header
from gateway.http.request_body import ClientLeft
from gateway.http.request_headers import has_version
from gateway.service.writing.idempotency import Outcome

_WATCH_DELAY_SECONDS = 0.1  # most downloads end sooner, and need no second task
_REVALIDATE = (b"cache-control", b"private, no-cache")
_NO_STORE = (b"cache-control", b"no-store")


class _Created(Struct):
    connection: str
    id: str


async def reply_json(exchange: Exchange, value: object, status: int = 200) -> None:
    await exchange.reply(status, msgspec.json.encode(value), JSON, [_NO_STORE])


async def reply_cached(exchange: Exchange, cached: Cached) -> None:
    etag = cached.etag.encode()
    status = b"attachment-gateway; " + cached.status.encode()
    headers = ((b"etag", etag), (b"cache-status", status), _REVALIDATE)
    if has_version(exchange, etag):
        await exchange.reply_empty(304, headers)
    else:
        await exchange.reply(200, cached.body, JSON, headers)


async def reply_created(call: Call, outcome: Outcome, *, minimal: bool = False) -> None:
    created = msgspec.json.decode(outcome.result, type=_Created)
    call.note_written(created.id)
    location = f"/v1/connections/{created.connection}/attachments/{created.id}"
    headers = [
        (b"location", call.exchange.public_path(location).encode()),
        *outcome_headers(call.exchange, outcome),
    ]
    body = outcome.result
    if minimal:
        headers.append((b"preference-applied", b"return=minimal"))
        body = msgspec.json.encode({"id": created.id})
    await call.exchange.reply(201, body, JSON, headers)


def outcome_headers(exchange: Exchange, outcome: Outcome) -> list[Header]:
    if not outcome.replayed:
        return [_NO_STORE]
    exchange.notes["replayed"] = True
    return [_NO_STORE, (b"idempotent-replayed", b"true")]


async def send_stream(
    exchange: Exchange,
    status: int,
    headers: list[Header],
    chunks: AsyncGenerator[bytes, None],
    sent_bytes: Counter,
) -> None:
    """Send all chunks. The caller ends the reply with `Exchange.finish` once nothing can fail."""
    # The first chunk is read before the reply starts, so that its failure gets an error reply.
    chunk: bytes | None = await anext(chunks, b"")
    await exchange.start(status, headers)
    while chunk is not None:
        await exchange.write(chunk)
        sent_bytes.inc(len(chunk))
        # Drain before the next read, so that a slow client holds one chunk and not two.
        await exchange.drained()
        chunk = await anext(chunks, None)


@asynccontextmanager
async def while_client_waits(exchange: Exchange) -> AsyncIterator[None]:
    """Cancel the enclosed block if the client disconnects. Never use it for a write."""

    watcher: asyncio.Handle | asyncio.Task[None]

    async def watch() -> None:
        await exchange.body.client_left()
        interruption.reschedule(0)

    def start_watching() -> None:
        nonlocal watcher
        watcher = asyncio.create_task(watch())

    try:
        async with asyncio.timeout(None) as interruption:
            watcher = asyncio.get_running_loop().call_later(_WATCH_DELAY_SECONDS, start_watching)
            try:
                yield
            finally:
                watcher.cancel()
    except TimeoutError:
        if not interruption.expired():
            raise
        raise ClientLeft from None
