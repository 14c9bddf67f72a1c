"""Sends a reply, with any damage that the request's fault asks for."""

import asyncio
import zlib
from collections.abc import AsyncIterator
from contextlib import suppress

from aiohttp import web

from gateway.sandbox.base.exchange import Exchange, paced_size
from gateway.sandbox.base.faults import Fault
from gateway.sandbox.base.listener import Request
from gateway.sandbox.base.replies import Reply, Stream

# Up to this size a compressed reply declares its compressed length; larger ones are chunked.
MAX_SIZED_GZIP = 8 * 1024 * 1024


class _CloseDelimitedResponse(web.StreamResponse):
    _length_check = False  # or aiohttp would fall back on chunks


async def deliver(exchange: Exchange, reply: Reply) -> web.StreamResponse:
    request, fault = exchange.request, exchange.fault
    response = _CloseDelimitedResponse() if fault.framing == "close" else web.StreamResponse()
    response.set_status(reply.status)
    response.headers.update(reply.headers)
    response.headers.update(fault.headers)
    chunks, length = await _body(reply, fault)
    if fault.gzip:
        response.headers["Content-Encoding"] = "gzip"
    if fault.framing == "close":
        response.force_close()
    elif fault.framing is None and reply.declare_length:
        response.content_length = length
    with suppress(ConnectionError):
        await response.prepare(request)
        if request.method != "HEAD" and reply.status not in (204, 304):
            await _write(exchange, response, chunks)
    return response


async def _body(reply: Reply, fault: Fault) -> tuple[AsyncIterator[bytes], int | None]:
    if isinstance(reply.body, Stream):
        chunks, length = reply.body.chunks, reply.body.length
    else:
        chunks, length = _single_chunk(reply.body), len(reply.body)
    if fault.truncate_json:
        length //= 2
        chunks = _truncated(chunks, length)
    if not fault.gzip:
        return chunks, length
    if length > MAX_SIZED_GZIP:
        return _gzipped(chunks), None
    packed = b"".join([chunk async for chunk in _gzipped(chunks)])
    return _single_chunk(packed), len(packed)


async def _write(
    exchange: Exchange, response: web.StreamResponse, chunks: AsyncIterator[bytes]
) -> None:
    request, fault = exchange.request, exchange.fault
    limit = fault.stall_after if fault.cut_after is None else fault.cut_after
    step = paced_size(fault.write_rate)
    async for chunk in chunks if limit is None else _truncated(chunks, limit):
        for start in range(0, len(chunk), step):
            piece = chunk[start : start + step]
            if fault.write_rate is not None:
                await asyncio.sleep(len(piece) / fault.write_rate)
            await response.write(piece)
            exchange.call.sent += len(piece)
    if fault.cut_after is not None:
        await _cut(request, cleanly=fault.cut_cleanly)
    elif fault.stall_after is not None:
        await request.client_left.wait()


async def _cut(request: Request, *, cleanly: bool) -> None:
    if not cleanly:
        # A reset destroys data that is still in flight, so wait until the client has it.
        while True:
            await asyncio.sleep(0.05)
            if request.transport is None or not request.transport.get_write_buffer_size():
                break
        request.reset_connection()
    elif request.transport is not None:
        request.transport.close()


async def _single_chunk(body: bytes) -> AsyncIterator[bytes]:
    yield body


async def _truncated(chunks: AsyncIterator[bytes], left: int) -> AsyncIterator[bytes]:
    async for chunk in chunks:
        yield chunk[:left]
        left -= len(chunk)
        if left <= 0:
            return


async def _gzipped(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    compressor = zlib.compressobj(1, wbits=31)
    async for chunk in chunks:
        yield compressor.compress(chunk)
    yield compressor.flush()
