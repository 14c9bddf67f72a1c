"""Streamed request bodies whose exact length is known before the first byte."""

import secrets
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing

from adapters.model import Content


class BytesContent:
    """Content that an adapter holds in memory."""

    replayable = True
    spent = False

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.size = len(data)

    async def chunks(self) -> AsyncGenerator[bytes, None]:
        yield self._data


class Envelope:
    """Content between a fixed opening and closing."""

    def __init__(self, opening: bytes, content: Content, closing: bytes) -> None:
        self._opening = opening
        self._content = content
        self._closing = closing
        self.size = len(opening) + content.size + len(closing)
        self.replayable = content.replayable

    @property
    def spent(self) -> bool:
        return self._content.spent

    async def chunks(self) -> AsyncGenerator[bytes, None]:
        yield self._opening
        async with aclosing(self._content.chunks()) as chunks:
            async for chunk in chunks:
                yield chunk
        yield self._closing


class Form:
    """A multipart/form-data body: text fields first, then at most one file."""

    def __init__(self, fields: Mapping[str, str | None]) -> None:
        self._boundary = secrets.token_hex(20)
        self._closing = f"--{self._boundary}--\r\n".encode()
        self._fields = "".join(
            f"{self._part(name)}\r\n\r\n{value}\r\n"
            for name, value in fields.items()
            if value is not None
        )
        self.headers = {"Content-Type": f"multipart/form-data; boundary={self._boundary}"}

    def without_file(self) -> bytes:
        return self._fields.encode() + self._closing

    def with_file(self, filename: str, content_type: str, content: Content) -> Content:
        opening = (
            f'{self._fields}{self._part("file")}; filename="{_quoted(filename)}"\r\n'
            f"Content-Type: {_one_line(content_type)}\r\n\r\n"
        )
        return Envelope(opening.encode(), content, b"\r\n" + self._closing)

    def _part(self, name: str) -> str:
        return f'--{self._boundary}\r\nContent-Disposition: form-data; name="{name}"'


def _quoted(text: str) -> str:
    # Raw UTF-8, not percent-encoding, which vendors would store as part of the name.
    return _one_line(text).replace("\\", "\\\\").replace('"', '\\"')


def _one_line(text: str) -> str:
    return text.replace("\r", " ").replace("\n", " ")
