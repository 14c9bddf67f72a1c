"""One request and its reply, implemented directly on ASGI.

Litestar's request and stream types do not suit large files. They cap the size of a body, spool
whole forms, and leave a stream open when its client disconnects.
"""

import re
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Mapping, MutableMapping
from contextlib import aclosing
from random import randbytes
from typing import Any

from gateway.http.request_body import Receive, RequestBody
from gateway.http.sub_path import path_prefix
from gateway.limits.low_priority import LowPriorityRequest
from gateway.runtime.gateway import Gateway

Scope = MutableMapping[str, Any]
Send = Callable[[Any], Awaitable[None]]
App = Callable[[Any, Any, Any], Awaitable[None]]
Header = tuple[bytes, bytes]

SCOPE_KEY = "attachment_gateway.exchange"
JSON = b"application/json"
_REQUEST_ID = re.compile(rb"[\w.:;@=+/|-]{1,128}")


class Exchange:
    __slots__ = (
        "_extra_headers",
        "_send",
        "body",
        "closing",
        "complete",
        "gateway",
        "headers",
        "low_priority",
        "notes",
        "on_ops_port",
        "request_id",
        "scope",
        "status",
    )

    def __init__(self, gateway: Gateway, scope: Scope, receive: Receive, send: Send) -> None:
        self.gateway = gateway
        self.scope = scope
        self.headers: Mapping[bytes, bytes] = dict(scope["headers"])
        self.body = RequestBody(self.headers, receive, gateway.settings.client_timeout)
        given = self.headers.get(b"x-request-id")
        self.request_id = given.decode() if given and _REQUEST_ID.fullmatch(given) else new_id()
        self.notes: dict[str, Any] = {}  # fields of the log line, so never a file name or a secret
        self.on_ops_port = False
        self.status = 0  # 0 until the reply starts
        self.complete = False
        self.closing = False  # whether the connection must end with this reply
        self.low_priority: LowPriorityRequest | None = None
        self._send = send
        self._extra_headers: tuple[Header, ...] = ()

    @property
    def method(self) -> str:
        return str(self.scope["method"])

    def header(self, name: bytes) -> str | None:
        value = self.headers.get(name)
        return None if value is None else value.decode("latin-1")

    def path_part(self, name: str) -> str:
        return str(self.scope["path_params"][name])

    def public_path(self, path: str) -> str:
        """Prefix a route's path with the path of `public_url`."""
        return path_prefix(self.gateway.settings.public_url) + path

    def add_headers(self, *headers: Header) -> None:
        """Add headers to whichever reply is sent, even an error."""
        self._extra_headers += headers

    def count_bytes(self, size: int) -> None:
        """Add to the log line's count of file bytes. `write` calls this itself."""
        self.notes["bytes"] = self.notes.get("bytes", 0) + size

    async def counted(self, chunks: AsyncGenerator[bytes, None]) -> AsyncGenerator[bytes, None]:
        """Pass the chunks on, and count their bytes for the log line."""
        self.count_bytes(0)
        async with aclosing(chunks):
            async for chunk in chunks:
                self.count_bytes(len(chunk))
                yield chunk

    async def reply(
        self, status: int, body: bytes, content_type: bytes = JSON, headers: Iterable[Header] = ()
    ) -> None:
        length = b"%d" % len(body)
        await self.start(
            status, [(b"content-type", content_type), (b"content-length", length), *headers]
        )
        await self.finish(body)

    async def reply_empty(self, status: int, headers: Iterable[Header] = ()) -> None:
        await self.start(status, list(headers))
        await self.finish()

    def start(self, status: int, headers: list[Header]) -> Awaitable[None]:
        self.status = status
        headers += (*self._extra_headers, (b"x-request-id", self.request_id.encode()))
        if self.low_priority is not None:
            headers.append((b"x-vendor-calls", b"%d" % self.low_priority.calls))
        if self.body.unread or self.closing or self.gateway.draining:
            headers.append((b"connection", b"close"))
        return self._send({"type": "http.response.start", "status": status, "headers": headers})

    def write(self, chunk: bytes) -> Awaitable[None]:
        """Send a part of a file."""
        self.count_bytes(len(chunk))
        return self._send_part(chunk)

    def drained(self) -> Awaitable[None]:
        """Wait until the send buffer has drained, which uvicorn does before even an empty write."""
        return self._send_part(b"")

    async def finish(self, chunk: bytes = b"") -> None:
        if self.body.unread:
            # Closing while the client is still sending would reset the connection, and the client
            # would lose the reply. So the rest of its body is read and discarded first.
            await self._send_part(chunk)
            self.complete, chunk = True, b""
            await self.body.discard()
        await self._send({"type": "http.response.body", "body": chunk})
        self.complete = True

    async def relay(self, message: Any) -> None:
        """The ASGI `send` for Litestar's own replies, which gives them the usual headers."""
        if message["type"] == "http.response.start":
            await self.start(message["status"], list(message["headers"]))
        elif message.get("more_body"):
            await self._send_part(message["body"])
        else:
            await self.finish(message["body"])

    def _send_part(self, chunk: bytes) -> Awaitable[None]:
        return self._send({"type": "http.response.body", "body": chunk, "more_body": True})


def new_id() -> str:
    return randbytes(12).hex()
