"""Streams a file to and from one base64 string inside a JSON document."""

import re
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing
from typing import Any

import msgspec
import pybase64

from adapters.errors import VendorError
from adapters.model import Content
from adapters.transport.bodies import Envelope
from adapters.transport.call import decode_json

_MAX_OUTER_JSON = 1 << 20
_UNFINISHED_ESCAPE = re.compile(rb"\\(u[0-9a-fA-F]{0,3})?\Z")


def embed(fields: Mapping[str, Any], key: str, content: Content) -> Content:
    """Return a JSON object of `fields`, with the content as base64 under `key`."""
    document = msgspec.json.encode({**fields, key: ""})
    return Envelope(document[:-2], _Base64Content(content), document[-2:])


class _Base64Content:
    def __init__(self, content: Content) -> None:
        self._content = content
        self.size = (content.size + 2) // 3 * 4
        self.replayable = content.replayable

    @property
    def spent(self) -> bool:
        return self._content.spent

    async def chunks(self) -> AsyncGenerator[bytes, None]:
        rest = b""
        async with aclosing(self._content.chunks()) as chunks:
            async for chunk in chunks:
                data = rest + chunk
                whole = len(data) - len(data) % 3
                rest = data[whole:]
                if whole:
                    yield pybase64.b64encode(memoryview(data)[:whole])
        if rest:
            yield pybase64.b64encode(rest)


async def extract(chunks: AsyncGenerator[bytes, None], key: str) -> AsyncGenerator[bytes, None]:
    """Yield the decoded bytes under `key`. Raise VendorError unless the document is complete."""
    decoder = _Decoder(key)
    try:
        async with aclosing(chunks):
            async for chunk in chunks:
                if data := decoder.feed(chunk):
                    yield data
        if data := decoder.finish():
            yield data
    except (ValueError, msgspec.DecodeError):
        raise VendorError("The vendor's base64 reply is cut short or malformed.") from None


class _Decoder:
    """Decodes one base64 string of a JSON document that may be split at any byte."""

    def __init__(self, key: str) -> None:
        self._opening = re.compile(rb'"%b"\s*:\s*"' % key.encode())
        self._outer_json = b""  # the document without the string's text
        self._string_started = self._string_ended = self._padded = False
        self._escape = b""
        self._digits = b""

    def feed(self, chunk: bytes) -> bytes:
        if self._string_ended:
            self._add_outer_json(chunk)
            return b""
        if not self._string_started:
            seen = self._outer_json + chunk
            match = self._opening.search(seen)
            if not match:
                self._add_outer_json(chunk)
                return b""
            self._string_started = True
            self._outer_json, chunk = seen[: match.end()], seen[match.end() :]
        text, quote, after = chunk.partition(b'"')
        if quote:
            self._string_ended = True
            self._add_outer_json(quote + after)
        return self._decode(self._unescape(text))

    def finish(self) -> bytes:
        if not self._string_ended or self._escape:
            raise ValueError("the string never ends")
        decode_json(self._outer_json, Any)
        return self._decode(b"=" * (-len(self._digits) % 4))

    def _add_outer_json(self, data: bytes) -> None:
        self._outer_json += data
        if len(self._outer_json) > _MAX_OUTER_JSON:
            raise ValueError("too much besides the file")

    def _unescape(self, text: bytes) -> bytes:
        text, self._escape = self._escape + text, b""
        if b"\\" not in text:
            return text
        if unfinished := _UNFINISHED_ESCAPE.search(text, max(len(text) - 5, 0)):
            text, self._escape = text[: unfinished.start()], unfinished[0]
        return msgspec.json.decode(b'"%b"' % text, type=str).encode().translate(None, b"\r\n")

    def _decode(self, text: bytes) -> bytes:
        digits = self._digits + text
        whole = len(digits) - len(digits) % 4
        self._digits = digits[whole:]
        if self._padded and digits:
            raise ValueError("data after the padding")
        self._padded = self._padded or digits[whole - 1 : whole] == b"="
        return pybase64.b64decode(memoryview(digits)[:whole], validate=True)
