"""A strict streaming reader of multipart/form-data.

Like PHP and the servlet containers, it takes a part for a file only if it has a `filename`,
keeps percent signs in that name as they came, and knows nothing of `filename*`.
"""

import re
from collections.abc import AsyncIterator
from dataclasses import dataclass, field

from gateway.sandbox.base.blobs import Blob
from gateway.sandbox.base.exchange import MAX_TEXT_SIZE, Exchange
from gateway.sandbox.base.replies import MalformedBody

_PARAMETER = re.compile(r';\s*([\w*-]+)=(?:"((?:[^"\\]|\\.)*)"|([^;\s]*))')


@dataclass(slots=True)
class FilePart:
    field_name: str
    filename: str
    content_type: str | None
    blob: Blob


@dataclass(slots=True)
class Form:
    fields: dict[str, str] = field(default_factory=dict)
    files: list[FilePart] = field(default_factory=list)

    def only_file(self) -> FilePart | None:
        """Return the part named `file`, if it is the only file in the form."""
        return self.files[0] if [part.field_name for part in self.files] == ["file"] else None


async def read_form(exchange: Exchange) -> Form:
    boundary = _parameters(exchange.headers.get("Content-Type", "")).get("boundary")
    if exchange.content_type != "multipart/form-data" or not boundary:
        raise MalformedBody("the body must be multipart/form-data")
    delimiter = b"\r\n--" + boundary.encode(errors="replace")
    scanner = _Scanner(exchange)
    form = Form()
    await scanner.text_until(delimiter)
    while not await scanner.next_is(b"--"):
        headers = _headers(await scanner.text_until(b"\r\n\r\n"))
        disposition = _parameters(headers.get("content-disposition", ""))
        if "name" not in disposition:
            raise MalformedBody("a part has no name")
        if filename := disposition.get("filename"):
            blob = exchange.new_blob()
            async for chunk in scanner.until(delimiter):
                await blob.append(chunk)
            part = FilePart(disposition["name"], filename, headers.get("content-type"), blob)
            form.files.append(part)
        else:
            form.fields[disposition["name"]] = await scanner.text_until(delimiter)
    # A body shorter than its Content-Length is a broken upload, even if the form looks whole.
    await exchange.skip_body()
    return form


def _headers(block: str) -> dict[str, str]:
    lines = (line.partition(":") for line in block.split("\r\n"))
    return {name.lower(): value.strip() for name, _, value in lines}


def _parameters(header: str) -> dict[str, str]:
    return {
        name.lower(): bare or re.sub(r'\\(["\\])', r"\1", quoted)
        for name, quoted, bare in _PARAMETER.findall(header)
    }


class _Scanner:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        # With a line break in front, the first boundary looks like all the others.
        self._buffer = b"\r\n"

    async def next_is(self, expected: bytes) -> bool:
        while len(self._buffer) < len(expected):
            await self._fill()
        return self._buffer.startswith(expected)

    async def until(self, marker: bytes) -> AsyncIterator[bytes]:
        while (end := self._buffer.find(marker)) < 0:
            # The tail may be the start of the marker.
            ready, self._buffer = self._buffer[: -len(marker)], self._buffer[-len(marker) :]
            yield ready
            await self._fill()
        ready, self._buffer = self._buffer[:end], self._buffer[end + len(marker) :]
        yield ready

    async def text_until(self, marker: bytes) -> str:
        text = bytearray()
        async for chunk in self.until(marker):
            text += chunk
            if len(text) > MAX_TEXT_SIZE:
                raise MalformedBody("a text part is too large")
        return text.decode(errors="replace")

    async def _fill(self) -> None:
        chunk = await self._exchange.read_chunk()
        if not chunk:
            raise MalformedBody("the form ends before its closing boundary")
        self._buffer += chunk
