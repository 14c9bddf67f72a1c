"""One request and its reply, directly on ASGI.

Litestar's own request and stream types cap bodies, spool forms whole and leave a stream open when
its client goes. Files need none of that.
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
Header = tuple[bytes, bytes]

SCOPE_KEY = "attachment_gateway.exchange"
JSON = b"application/json"
_REQUEST_ID = re.compile(rb"[\w.:;@=+/|-]{1,128}")


class Exchange:
    __slots__ = (
        "_added",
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
        self.notes: dict[str, Any] = {}  # for the log line, so never a name or a secret
        self.on_ops_port = False
        self.status = 0  # until the reply starts
        self.complete = False
        self.closing = False  # whether the connection must end with this reply
        self.low_priority: LowPriorityRequest | None = None
        self._send = send
        self._added: tuple[Header, ...] = ()

    @property
    def method(self) -> str:
        return str(self.scope["method"])

    def header(self, name: bytes) -> str | None:
        value = self.headers.get(name)
        return None if value is None else value.decode("latin-1")

    def path_part(self, name: str) -> str:
        return str(self.scope["path_params"][name])

    def public_path(self, path: str) -> str:
        """A route's path as callers know it: under the path of `public_url`."""
        return path_prefix(self.gateway.settings.public_url) + path

    def add_headers(self, *headers: Header) -> None:
        """For whatever reply follows, a problem included."""
        self._added += headers

    def count_bytes(self, size: int) -> None:
        """Add to the log line's `bytes`, which are a file's. `write` counts its own."""
        self.notes["bytes"] = self.notes.get("bytes", 0) + size

    async def counted(self, chunks: AsyncGenerator[bytes, None]) -> AsyncGenerator[bytes, None]:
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
        headers += (*self._added, (b"x-request-id", self.request_id.encode()))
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
        """Wait until the client has taken what was written. uvicorn does so before any write."""
        return self._send_part(b"")

    async def finish(self, chunk: bytes = b"") -> None:
        if self.body.unread:
            # Closing on a client that is still sending resets the connection, reply and all.
            await self._send_part(chunk)
            self.complete, chunk = True, b""
            await self.body.discard()
        await self._send({"type": "http.response.body", "body": chunk})
        self.complete = True

    async def relay(self, message: Any) -> None:
        """ASGI's `send`, for the replies that Litestar makes itself."""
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
