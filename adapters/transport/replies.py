"""Reads reply bodies in bounded pieces, and translates aiohttp's errors to the gateway's."""

import zlib
from collections.abc import AsyncGenerator
from contextlib import aclosing

import aiohttp
from aiohttp.http import HttpProcessingError

from adapters.errors import VendorError, VendorMisbehaved, VendorTimeout

NETWORK_ERRORS = (aiohttp.ClientError, HttpProcessingError, OSError)
_INFLATED_CHUNK = 256 << 10
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


def network_error(cause: BaseException, host: str | None) -> VendorError:
    """Describe a failure without aiohttp's message, whose URL may contain secrets."""
    if isinstance(cause, TimeoutError):
        return VendorTimeout(f"{host} was silent for longer than the connection's `timeout`.")
    if isinstance(cause, aiohttp.ClientSSLError):
        return VendorMisbehaved(
            f"The TLS certificate of {host} could not be verified. For a private CA, set `ca_file`."
        )
    if isinstance(cause, aiohttp.ClientProxyConnectionError | aiohttp.ClientHttpProxyError):
        return VendorError(f"The proxy for {host} is unreachable or refused the request.")
    if isinstance(cause, aiohttp.ClientConnectorError):
        return VendorError(f"Could not connect to {host}.")
    return VendorError(f"The connection to {host} broke off.")


def is_compressed(response: aiohttp.ClientResponse) -> bool:
    return response.headers.get("Content-Encoding", "").lower() not in ("", "identity")


def body_chunks(response: aiohttp.ClientResponse) -> AsyncGenerator[bytes, None]:
    chunks = _wire_chunks(response)
    return _inflated(chunks) if is_compressed(response) else chunks


async def read_body(response: aiohttp.ClientResponse, limit: int) -> bytes:
    body = await read_up_to(response, limit)
    if len(body) > limit:
        raise VendorMisbehaved(f"The vendor's reply is larger than {limit} bytes.")
    return body


async def read_up_to(response: aiohttp.ClientResponse, limit: int) -> bytes:
    """Return the whole body, or stop as soon as more than `limit` bytes have been read."""
    body = bytearray()
    async with aclosing(body_chunks(response)) as chunks:
        async for chunk in chunks:
            body += chunk
            if len(body) > limit:
                break
    return bytes(body)


async def _wire_chunks(response: aiohttp.ClientResponse) -> AsyncGenerator[bytes, None]:
    try:
        while chunk := await response.content.readany():
            yield chunk
    except NETWORK_ERRORS as cause:
        raise network_error(cause, response.url.host) from None


async def _inflated(chunks: AsyncGenerator[bytes, None]) -> AsyncGenerator[bytes, None]:
    # aiohttp's own decompression accepts a gzip stream that stops short.
    inflater = None
    try:
        async with aclosing(chunks):
            async for data in chunks:
                while True:
                    if inflater is None or (inflater.eof and data):
                        inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
                    piece = inflater.decompress(data, _INFLATED_CHUNK)
                    data = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
                    if piece:
                        yield piece
                    elif not data:
                        break
    except zlib.error:
        raise VendorError("The vendor's compressed reply is malformed.") from None
    if inflater is not None and not inflater.eof:
        raise VendorError("The vendor's compressed reply is cut short.")
