"""Verifies request bodies against `Content-Digest` (RFC 9530)."""

import base64
import hashlib
import re
from contextlib import aclosing
from typing import Self

from adapters.errors import DigestMismatch, InvalidRequest
from gateway.http.exchange import Exchange
from gateway.transfer.content import Chunks

_MEMBER = re.compile(r"(?:\A|,)\s*sha-(256|512)=([^,;\s]*)", re.IGNORECASE)


class ContentDigest:
    def __init__(self, bits: int, expected: bytes) -> None:
        self._hash = hashlib.new(f"sha{bits}")
        self._expected = expected

    @classmethod
    def announced(cls, exchange: Exchange) -> Self | None:
        """Parse the request's `Content-Digest`, if it has one."""
        text = exchange.header(b"content-digest")
        if text is None:
            return None
        if member := _MEMBER.search(text):
            bits = int(member[1])
            try:
                expected = base64.b64decode(member[2].strip(":"), validate=True)
            except ValueError:
                expected = b""
            if len(expected) * 8 == bits:
                return cls(bits, expected)
        raise InvalidRequest("Content-Digest must be `sha-256=:<base64>:`, or the same in sha-512.")

    @property
    def matches(self) -> bool:
        return self._hash.digest() == self._expected

    async def watching(self, source: Chunks) -> Chunks:
        """Pass the chunks on, and hash them."""
        async with aclosing(source):
            async for chunk in source:
                self._hash.update(chunk)
                yield chunk


def verified_body(exchange: Exchange) -> Chunks:
    """Stream the body, and raise DigestMismatch at its end if it differs from its digest."""
    digest, body = ContentDigest.announced(exchange), exchange.body.chunks()
    return matching_any(digest.watching(body), digest) if digest else body


async def matching_any(chunks: Chunks, *digests: ContentDigest) -> Chunks:
    """Pass the chunks on, and raise DigestMismatch at the end unless one of `digests` matches."""
    async with aclosing(chunks):
        async for chunk in chunks:
            yield chunk
    if not any(digest.matches for digest in digests):
        raise DigestMismatch("The body does not match its Content-Digest. Nothing was stored.")
