"""Describes an open reply as a Download, trusting only what its headers prove."""

import re

import aiohttp

from adapters.model import ByteRange, Download
from adapters.transport.replies import body_chunks, is_compressed

_CONTENT_RANGE = re.compile(r"bytes ([0-9]{1,19})-([0-9]{1,19})/([0-9]{1,19})")


def as_download(response: aiohttp.ClientResponse, span: ByteRange | None) -> Download | None:
    """None if the reply is a part of the file that does not clearly cover `span`."""
    headers = response.headers
    compressed = is_compressed(response)
    offset, size = 0, None if compressed else response.content_length
    if response.status == 206:
        match = _CONTENT_RANGE.fullmatch(headers.get("Content-Range", ""))
        if compressed or not match:
            return None
        offset, last, size = map(int, match.groups())
        wanted = span.within(size) if span else range(size)
        if wanted.start < offset or wanted.stop > last + 1:
            return None
    etag = headers.get("ETag", "")
    return Download(
        chunks=body_chunks(response),
        close=response.close,
        offset=offset,
        size=size,
        content_type=headers.get("Content-Type"),
        strong_etag=etag if etag.startswith('"') else None,
        framed=size is not None or compressed or "Transfer-Encoding" in headers,
    )
