"""A request's body as it arrives."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any

from adapters.errors import InvalidRequest

Receive = Callable[[], Awaitable[Any]]

_DISCARD_SECONDS = 30
_DISCARD_IDLE_SECONDS = 2
_MAX_DISCARDING = 128  # anyone can be refused, and each holds a request's memory meanwhile

_discarding: set["RequestBody"] = set()


class ClientLeft(InvalidRequest):
    def __init__(self) -> None:
        super().__init__("The client closed the connection.")


class RequestBody:
    __slots__ = ("_idle_seconds", "_receive", "size", "unread")

    def __init__(self, headers: Mapping[bytes, bytes], receive: Receive, timeout: float) -> None:
        chunked = b"transfer-encoding" in headers
        self.size = None if chunked else int(headers.get(b"content-length", 0))
        self.unread = self.size != 0
        self._receive = receive
        self._idle_seconds = timeout

    async def chunks(self) -> AsyncGenerator[bytes, None]:
        """The first read tells a client that waits for `100 Continue` to send."""
        while self.unread:
            if chunk := await self._read(self._idle_seconds):
                yield chunk

    async def discard(self) -> None:
        if len(_discarding) >= _MAX_DISCARDING:
            return
        _discarding.add(self)
        try:
            with suppress(InvalidRequest, TimeoutError):
                async with asyncio.timeout(_DISCARD_SECONDS):
                    while self.unread:
                        await self._read(_DISCARD_IDLE_SECONDS)
        finally:
            _discarding.discard(self)

    async def client_left(self) -> None:
        """Return when the client has gone. Whatever it sends until then is dropped."""
        while (await self._receive())["type"] != "http.disconnect":
            pass

    async def _read(self, patience: float) -> bytes:
        try:
            async with asyncio.timeout(patience):
                message = await self._receive()
        except TimeoutError:
            raise InvalidRequest(
                f"The body stopped arriving for {patience:g} s, the gateway's `client_timeout`."
            ) from None
        if message["type"] == "http.disconnect":
            self.unread = False
            raise ClientLeft
        self.unread = message["more_body"]
        chunk: bytes = message["body"]
        return chunk
