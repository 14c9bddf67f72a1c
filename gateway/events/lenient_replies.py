"""Reads the status of a webhook's reply even if the rest is not valid HTTP.

aiohttp refuses a reply with a long header or with a body after 204. The event would then be sent
again forever, although the receiver has accepted it.
"""

import asyncio
import re
from typing import Any

from aiohttp.connector import Connection

from adapters.transport.network import Connector

_STATUS = re.compile(rb"\s*HTTP/(1\.[01]) +([0-9]{3})\b")
_END_OF_HEAD = re.compile(rb"\n\r?\n")
_HEADER = re.compile(
    rb"^(connection|content-length|retry-after|transfer-encoding): *([ -~]{1,64}?) *\r?$",
    re.IGNORECASE | re.MULTILINE,
)
_MAX_HEAD_BYTES = 1 << 16  # the rest of a longer head is ignored


class LenientConnector(Connector):
    async def connect(self, *args: Any, **kwargs: Any) -> Connection:
        connection = await super().connect(*args, **kwargs)
        if connection.transport is not None and connection.protocol is not None:
            connection.transport.set_protocol(_ReplyFilter(connection.protocol))
        return connection


class _ReplyFilter(asyncio.Protocol):
    """Hands aiohttp one well-formed reply, with the status and `Retry-After` and no body."""

    def __init__(self, protocol: asyncio.Protocol) -> None:
        self._protocol = protocol
        self._received = b""
        self._done = False

    def data_received(self, data: bytes) -> None:
        if self._done:
            return
        self._received += data
        while not self._done and (end := _END_OF_HEAD.search(self._received)):
            head, self._received = self._received[: end.end()], self._received[end.end() :]
            status = _STATUS.match(head)
            if not (status and status[2].startswith(b"1")):  # an interim reply is skipped
                self._forward(head, body_size=len(self._received))
        if len(self._received) > _MAX_HEAD_BYTES:
            self._forward(self._received, body_size=None)

    def eof_received(self) -> bool | None:
        return self._protocol.eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._received:
            self._forward(self._received, body_size=None)
        self._protocol.connection_lost(exc)

    def pause_writing(self) -> None:
        self._protocol.pause_writing()

    def resume_writing(self) -> None:
        self._protocol.resume_writing()

    def _forward(self, head: bytes, body_size: int | None) -> None:
        if self._done:
            return
        self._done, self._received = True, b""
        if not (status := _STATUS.match(head)):
            self._protocol.data_received(head)  # for aiohttp to refuse
            return
        headers = {name.lower(): value for name, value in _HEADER.findall(head)}
        length = headers.get(b"content-length", b"0" if status[2] == b"204" else b"")
        reusable = (
            status[1] == b"1.1"
            and length.decode() == str(body_size)
            and b"transfer-encoding" not in headers
            and b"close" not in headers.get(b"connection", b"").lower()
        )
        self._protocol.data_received(
            b"HTTP/1.1 %s \r\nRetry-After: %s\r\nConnection: %s\r\nContent-Length: 0\r\n\r\n"
            % (status[2], headers.get(b"retry-after", b""), b"keep-alive" if reusable else b"close")
        )
