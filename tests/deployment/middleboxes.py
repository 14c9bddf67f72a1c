"""What stands between the gateway and a server on loopback: a TLS front, and a CONNECT proxy."""

import asyncio
import ssl
from contextlib import asynccontextmanager, suppress


@asynccontextmanager
async def tls_front(port, certificate):
    """Yield a port that serves the plain `port` over TLS."""
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    certificate.configure_cert(context)
    async with _serving(lambda reader, writer: _splice(reader, writer, port), context) as front:
        yield front


class ConnectProxy:
    """Takes every host name to mean loopback. `seen` has each request's target and credentials."""

    def __init__(self):
        self.seen = []
        self.refusing = False

    @asynccontextmanager
    async def running(self):
        async with _serving(self._tunnel) as port:
            self.address = f"127.0.0.1:{port}"
            yield self

    async def _tunnel(self, reader, writer):
        first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
        method, target, _ = first.split()
        headers = {name.lower(): text for name, text in (line.split(": ", 1) for line in lines)}
        self.seen.append((target, headers.get("proxy-authorization")))
        if self.refusing or method != "CONNECT":
            writer.write(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n")
            return
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        await _splice(reader, writer, int(target.rpartition(":")[2]))


@asynccontextmanager
async def _serving(handle, tls=None):
    tasks = set()

    async def serve(reader, writer):
        try:
            await handle(reader, writer)
        finally:
            writer.close()

    def accept(reader, writer):
        tasks.add(asyncio.create_task(serve(reader, writer)))

    server = await asyncio.start_server(accept, "127.0.0.1", 0, ssl=tls)
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _splice(reader, writer, port):
    far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
    await asyncio.gather(_pump(reader, far_writer), _pump(far_reader, writer))


async def _pump(reader, writer):
    try:
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                writer.write(data)
                await writer.drain()
    finally:
        writer.close()
