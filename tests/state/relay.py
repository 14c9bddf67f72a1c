"""A TCP relay in front of Redis, which can speak TLS, hold replies back or cut its clients off."""

import asyncio
from contextlib import suppress


class Relay:
    def __init__(self, redis_server, tls=None):
        self.flowing = asyncio.Event()  # while it is clear, Redis's replies wait
        self.flowing.set()
        self.held_word = b""  # only the replies to requests with this word wait
        self.requests = bytearray()
        self._upstream_port = redis_server.port
        self._tls = tls
        self._reachable = True
        self._writers = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=self._tls)
        port = self._server.sockets[0].getsockname()[1]
        self.url = f"{'rediss' if self._tls else 'redis'}://127.0.0.1:{port}/0"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        self.flowing.set()

    def cut(self):
        self._reachable = False
        for writer in self._writers:
            writer.transport.abort()

    def mend(self):
        self._reachable = True

    async def _serve(self, reader, writer):
        if not self._reachable:
            writer.transport.abort()
            return
        from_redis, to_redis = await asyncio.open_connection("127.0.0.1", self._upstream_port)
        self._writers |= {writer, to_redis}
        last_request = bytearray()
        await asyncio.gather(
            self._pump(reader, to_redis, last_request, replies=False),
            self._pump(from_redis, writer, last_request, replies=True),
        )

    async def _pump(self, reader, writer, last_request, *, replies):
        with suppress(OSError):
            while data := await reader.read(65536):
                if not replies:
                    last_request[:] = data
                    self.requests += data
                elif self.held_word in last_request:
                    await self.flowing.wait()
                if writer.is_closing() or not self._reachable:
                    break
                writer.write(data)
        writer.transport.abort()
