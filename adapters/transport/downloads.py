"""Turns an open reply into a Download, trusting only what its headers prove."""

import re
from collections.abc import AsyncGenerator
from contextlib import aclosing

import aiohttp

from adapters.errors import VendorError, VendorReport
from adapters.model import ByteRange, Download
from adapters.transport.large_reads import LONG_BODY, LargeReads
from adapters.transport.replies import body_chunks, is_compressed

_CONTENT_RANGE = re.compile(r"bytes ([0-9]{1,19})-([0-9]{1,19})/([0-9]{1,19})")
_BYPASS_PARSER_SIZE = 32 << 20


async def as_download(response: aiohttp.ClientResponse, span: ByteRange | None) -> Download | None:
    """Return the download, or None for a partial reply that does not clearly cover `span`.

    This waits for the first bytes, so that a reply that never starts is retried like any read.
    """
    if response.status not in (200, 206):
        detail = f"The vendor answered {response.status} in place of the file."
        raise VendorError(detail, VendorReport(response.status))
    extent = _extent(response, span)
    if extent is None:
        return None
    offset, size = extent
    if (response.content_length or LONG_BODY) >= LONG_BODY:
        _read_in_large_pieces(response)
    headers, rest = response.headers, body_chunks(response)
    head = await anext(rest, b"")
    etag = headers.get("ETag", "")
    return Download(
        chunks=_prepend(head, rest),
        close=response.close,
        offset=offset,
        size=size,
        content_type=headers.get("Content-Type"),
        strong_etag=etag if etag.startswith('"') else None,
        framed=size is not None
        or "Transfer-Encoding" in headers
        or (bool(head) and is_compressed(response)),
        opening=head[:64],
        last_modified=headers.get("Last-Modified"),
    )


def _read_in_large_pieces(response: aiohttp.ClientResponse) -> None:
    if response.connection is None:
        return
    transport, protocol = response.connection.transport, response.connection.protocol
    if transport is None or protocol is None or transport.is_closing():
        return
    content, length = response.content, response.content_length or 0

    def through_parser(view: memoryview) -> None:
        protocol.data_received(bytes(view))

    def bypass_parser(view: memoryview) -> None:
        protocol.start_timeout()
        content.feed_data(bytes(view[: length - content.total_bytes]))
        if content.total_bytes == length:
            content.feed_eof()

    # Bypassing aiohttp's parser saves a copy of each piece. The parser cannot read another reply
    # afterwards, so the connection is not reused.
    bypass = length >= _BYPASS_PARSER_SIZE and "Transfer-Encoding" not in response.headers
    if bypass:
        protocol.force_close()
    content.on_eof(LargeReads(transport, bypass_parser if bypass else through_parser).end)


def _extent(
    response: aiohttp.ClientResponse, span: ByteRange | None
) -> tuple[int, int | None] | None:
    """Return the offset of the reply's first byte and the file's size, or None if unusable."""
    compressed = is_compressed(response)
    length = None if compressed else response.content_length
    match = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", ""))
    if not match:
        return (0, length) if response.status == 200 else None
    first, last, size = map(int, match.groups())
    if response.status == 200 and length == size:
        return 0, size
    wanted = span.within(size) if span else range(size)
    covered = first <= wanted.start and wanted.stop <= last + 1 <= size
    consistent = length == last + 1 - first or (length is None and not compressed)
    return (first, size) if covered and consistent else None


async def _prepend(chunk: bytes, rest: AsyncGenerator[bytes, None]) -> AsyncGenerator[bytes, None]:
    async with aclosing(rest):
        while chunk:
            yield chunk
            chunk = await anext(rest, b"")
