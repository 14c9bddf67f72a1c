"""Streams a request's body, with a timeout for a client that stalls."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any

from adapters.errors import InvalidRequest

Receive = Callable[[], Awaitable[Any]]

_DISCARD_SECONDS = 30
_DISCARD_IDLE_SECONDS = 2
_MAX_DISCARDING = 128  # bounds the memory that refused requests hold, since anyone can send them

_discarding: set["RequestBody"] = set()


class ClientLeft(InvalidRequest):
    def __init__(self) -> None:
        super().__init__("The client closed the connection.")


class RequestBody:
    __slots__ = ("_deadline", "_failure", "_idle_seconds", "_receive", "size", "unread")

    def __init__(self, headers: Mapping[bytes, bytes], receive: Receive, timeout: float) -> None:
        chunked = b"transfer-encoding" in headers
        self.size = None if chunked else int(headers.get(b"content-length", 0))
        self.unread = self.size != 0
        self._receive = receive
        self._idle_seconds = timeout
        self._deadline: asyncio.Timeout | None = None  # set during a read
        self._failure: Exception | None = None

    async def chunks(self) -> AsyncGenerator[bytes, None]:
        """Yield the body. The first read sends `100 Continue` to a client that waits for it."""
        while self.unread:
            if self._failure is not None:
                raise self._failure
            try:
                chunk = await self._read(self._idle_seconds)
            except InvalidRequest as error:
                raise self._failure or error from None
            if chunk:
                yield chunk

    def abort(self, error: Exception) -> None:
        """Make `chunks` raise `error`, even if it is waiting for the client."""
        self._failure = error
        if self._deadline is not None and not self._deadline.expired():
            self._deadline.reschedule(0)

    async def discard(self) -> None:
        """Read and drop the rest of the body, for a limited time."""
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

    async def _read(self, timeout: float) -> bytes:
        try:
            async with asyncio.timeout(timeout) as self._deadline:
                message = await self._receive()
        except TimeoutError:
            raise InvalidRequest(
                f"The body stopped arriving for {timeout:g} s, the gateway's `client_timeout`."
            ) from None
        finally:
            self._deadline = None
        if message["type"] == "http.disconnect":
            self.unread = False
            raise ClientLeft
        self.unread = message["more_body"]
        chunk: bytes = message["body"]
        return chunk
