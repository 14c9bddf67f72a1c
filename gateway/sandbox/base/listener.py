"""An HTTP server on one loopback port, which closes without waiting for its handlers."""

import asyncio
import socket
import struct
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, cast

from aiohttp import web

# This is large, so that a client meets the simulated limits and not aiohttp's.
MAX_LINE_SIZE = 1024 * 1024


class Request(web.BaseRequest):
    """A request that can be handled to its end after the client has left."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.client_left = asyncio.Event()

    def _cancel(self, exc: BaseException) -> None:
        # aiohttp would drop even a body that arrived in full. A real vendor applies such a write,
        # so tests must catch a client that relies on hanging up to undo it.
        self.client_left.set()
        if not self.content.is_eof():
            super()._cancel(exc)

    def reset_connection(self) -> None:
        if self.transport is None:
            return
        with suppress(OSError):
            no_linger = struct.pack("ii", 1, 0)
            connection = self.transport.get_extra_info("socket")
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_linger)
        self.transport.abort()


class Listener:
    def __init__(self, handler: Callable[[Request], Awaitable[web.StreamResponse]]) -> None:
        self._handler = handler
        self._handling: set[asyncio.Task[Any]] = set()

    async def start(self) -> int:
        loop = asyncio.get_running_loop()
        self._http = web.Server(
            self._handle,
            request_factory=lambda *args: Request(*args, loop),
            access_log=None,
            auto_decompress=False,
            max_line_size=MAX_LINE_SIZE,
            max_field_size=MAX_LINE_SIZE,
        )
        self._server = await loop.create_server(self._http, "127.0.0.1", 0, backlog=2048)
        return int(self._server.sockets[0].getsockname()[1])

    async def close(self) -> None:
        self._server.close()
        for connection in self._http.connections:
            if connection.transport is not None:
                connection.transport.abort()
        for task in self._handling:
            task.cancel()
        await asyncio.gather(*self._handling, return_exceptions=True)
        await self._http.shutdown(0.05)

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        task = asyncio.current_task()
        assert task is not None
        self._handling.add(task)
        try:
            return await self._handler(cast(Request, request))
        finally:
            self._handling.discard(task)
