"""Streams JSON objects whose base64 `fileContent` is too large for memory."""

import base64
import binascii
import re
from collections.abc import AsyncIterator
from typing import Any

import msgspec

from gateway.sandbox.base.blobs import Blob, StoredFile
from gateway.sandbox.base.exchange import MAX_TEXT_SIZE, Exchange, decode_object
from gateway.sandbox.base.replies import MalformedBody, Stream

# A whole string, a bracket, or the quote of a string that has not ended yet.
_TOKEN = re.compile(rb'"(?:[^"\\]++|\\.)*+"|[{}\[\]"]', re.DOTALL)
_AFTER_KEY = re.compile(rb'\s*(?::\s*(")?)?')
_ASCII_ESCAPE = re.compile(rb"\\u00([0-7][0-9a-fA-F])")
_LONGEST_ESCAPE = len(rb"\u002b")


async def read_upload(exchange: Exchange) -> tuple[dict[str, Any], Blob | None]:
    """Return the object's fields, and its decoded `fileContent` if it has one."""
    if exchange.content_type != "application/json":
        raise MalformedBody("the body must be application/json")
    head, start = await _read_up_to_content(exchange)
    if start is None:
        return decode_object(head), None
    blob = exchange.new_blob()
    decoder = _Decoder()
    chunk = bytes(head[start:])
    while (end := chunk.find(b'"')) < 0:
        await blob.append(decoder.feed(chunk))
        if not (chunk := await exchange.read_chunk()):
            raise MalformedBody("the body ends inside fileContent")
    await blob.append(decoder.feed(chunk[:end], last=True))
    return decode_object(head[:start] + chunk[end:] + await exchange.read()), blob


async def _read_up_to_content(exchange: Exchange) -> tuple[bytearray, int | None]:
    """Return the bytes read so far, and the offset in them of the text of `fileContent`."""
    head = bytearray()
    position = depth = 0
    while chunk := await exchange.read_chunk():
        head += chunk
        while (token := _TOKEN.search(head, position)) and token[0] != b'"':
            if depth == 1 and token[0] == b'"fileContent"':
                after = _AFTER_KEY.match(head, token.end())
                if after and after[1]:
                    return head, after.end()
                if after and after.end() == len(head):
                    break  # too early to tell whether this is the key
            depth += (token[0] in (b"{", b"[")) - (token[0] in (b"}", b"]"))
            position = token.end()
        if len(head) > MAX_TEXT_SIZE:
            raise MalformedBody("the fields are too large")
    return head, None


class _Decoder:
    """Strictly decodes base64 inside a JSON string that may be split at any byte."""

    def __init__(self) -> None:
        self._escaped = b""
        self._digits = b""
        self._padded = False

    def feed(self, chunk: bytes, *, last: bool = False) -> bytes:
        text, self._escaped = self._escaped + chunk, b""
        if not last and (cut := text.rfind(b"\\", 1 - _LONGEST_ESCAPE)) >= 0:
            text, self._escaped = text[:cut], text[cut:]
        text = text.replace(b"\\/", b"/")
        if b"\\" in text:
            text = _ASCII_ESCAPE.sub(lambda match: bytes([int(match[1], 16)]), text)
        digits = self._digits + text
        whole = len(digits) if last else len(digits) // 4 * 4
        digits, self._digits = digits[:whole], digits[whole:]
        if not digits:
            return b""
        if self._padded:
            raise MalformedBody("fileContent goes on after its padding")
        self._padded = digits.endswith(b"=")
        try:
            return binascii.a2b_base64(digits, strict_mode=True)
        except binascii.Error as error:
            raise MalformedBody(f"fileContent is not base64: {error}") from error


def download_body(file: StoredFile, *, escape_slashes: bool, content_first: bool) -> Stream:
    """Build the base64 download. Its length is exact unless slashes are escaped."""
    media_type = b'"contentType":' + msgspec.json.encode(file.content_type)
    name = b'"name":' + msgspec.json.encode(file.name)
    if content_first:
        before, after = b'{"File":{"fileContent":"', b'",%s,%s}}' % (media_type, name)
    else:
        before, after = b'{"File":{%s,"fileContent":"' % media_type, b'",%s}}' % name
    source = file.blob.stream()

    async def chunks() -> AsyncIterator[bytes]:
        yield before
        async for chunk in source.chunks:
            digits = base64.b64encode(chunk)
            yield digits.replace(b"/", b"\\/") if escape_slashes else digits
        yield after

    length = len(before) + (source.length + 2) // 3 * 4 + len(after)
    return Stream(chunks(), length, source.close)
