"""A TCP relay on loopback. It can add TLS, hold replies back, or cut clients off."""

import asyncio
import ssl
from contextlib import suppress


def server_context(certificate):
    """For `tls`, from one of trustme's certificates."""
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    certificate.configure_cert(context)
    return context


class Relay:
    """`upstream` is a port, or has one. It may be changed for later connections."""

    def __init__(self, upstream, tls=None):
        self.upstream = upstream
        self.flowing = asyncio.Event()  # while it is clear, replies wait
        self.flowing.set()
        self.held_word = b""  # only the replies to requests with this word wait
        self.requests = bytearray()
        self.delay = 0  # of each piece of a reply, in seconds
        self.rewrite = (b"", b"")  # bytes in requests, and what replaces them
        self._tls = tls
        self._reachable = True
        self._writers = set()
        self._tasks = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0, ssl=self._tls)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    @property
    def url(self):
        """For a relay in front of Redis."""
        return f"{'rediss' if self._tls else 'redis'}://127.0.0.1:{self.port}/0"

    def cut(self):
        self._reachable = False
        for writer in self._writers:
            writer.transport.abort()

    def restore(self):
        self._reachable = True

    async def choose_port(self, reader, writer):
        """Where a new connection goes; None to end it."""
        return getattr(self.upstream, "port", self.upstream)

    def _accept(self, reader, writer):
        self._tasks.add(asyncio.create_task(self._serve(reader, writer)))

    async def _serve(self, reader, writer):
        self._writers.add(writer)
        try:
            with suppress(OSError):
                if self._reachable and (port := await self.choose_port(reader, writer)):
                    await self._splice(reader, writer, port)
        finally:
            writer.close()

    async def _splice(self, reader, writer, port):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        self._writers.add(far_writer)
        last_request = bytearray()
        await asyncio.gather(
            self._pump(reader, far_writer, last_request, replies=False),
            self._pump(far_reader, writer, last_request, replies=True),
        )

    async def _pump(self, reader, writer, last_request, *, replies):
        with suppress(OSError):
            while data := await reader.read(65536):
                if not replies:
                    last_request[:] = data
                    self.requests += data
                    data = data.replace(*self.rewrite)
                elif self.held_word in last_request:
                    await self.flowing.wait()
                if replies and self.delay:
                    await asyncio.sleep(self.delay)
                if writer.is_closing() or not self._reachable:
                    break
                writer.write(data)
                await writer.drain()
        writer.close()
