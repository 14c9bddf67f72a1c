"""One request and its reply, directly on ASGI.

Litestar's own request and stream types cap bodies, spool forms whole and leave a stream open when
its client goes. Files need none of that.
"""

import re
from collections.abc import Awaitable, Callable, Iterable, Mapping, MutableMapping
from random import randbytes
from typing import Any

from gateway.http.request_body import Receive, RequestBody
from gateway.runtime.gateway import Gateway

Scope = MutableMapping[str, Any]
Send = Callable[[Any], Awaitable[None]]
Header = tuple[bytes, bytes]

SCOPE_KEY = "attachment_gateway.exchange"
JSON = b"application/json"
_REQUEST_ID = re.compile(rb"[\w.:;@=+/|-]{1,128}")


class Exchange:
    __slots__ = (
        "_send",
        "body",
        "complete",
        "gateway",
        "headers",
        "notes",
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
        self.status = 0  # until the reply starts
        self.complete = False
        self._send = send

    @property
    def method(self) -> str:
        return str(self.scope["method"])

    def header(self, name: bytes) -> str | None:
        value = self.headers.get(name)
        return None if value is None else value.decode("latin-1")

    def path_part(self, name: str) -> str:
        return str(self.scope["path_params"][name])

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
        headers.append((b"x-request-id", self.request_id.encode()))
        if self.body.unread:
            headers.append((b"connection", b"close"))
        return self._send({"type": "http.response.start", "status": status, "headers": headers})

    def write(self, chunk: bytes) -> Awaitable[None]:
        return self._send({"type": "http.response.body", "body": chunk, "more_body": True})

    def drained(self) -> Awaitable[None]:
        """Wait until the client has taken what was written. uvicorn does so before any write."""
        return self.write(b"")

    async def finish(self, chunk: bytes = b"") -> None:
        if self.body.unread:
            # Closing on a client that is still sending resets the connection, reply and all.
            await self.write(chunk)
            self.complete, chunk = True, b""
            await self.body.discard()
        await self._send({"type": "http.response.body", "body": chunk})
        self.complete = True

    async def relay(self, message: Any) -> None:
        """ASGI's `send`, for the replies that Litestar makes itself."""
        if message["type"] == "http.response.start":
            await self.start(message["status"], list(message["headers"]))
        elif message.get("more_body"):
            await self.write(message["body"])
        else:
            await self.finish(message["body"])


def new_id() -> str:
    return randbytes(12).hex()
