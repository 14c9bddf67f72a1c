"""An HTTP/1.1 transport for httpx, which parses replies with httptools.

httpx's own transport is written in Python, and is slow. This one fails with the same exceptions,
and never repeats a request. Bytes after a complete reply fail the test when the client closes.
"""

import asyncio
import select
from collections import defaultdict, deque
from functools import partial

import httptools
import httpx

_MAX_UNREAD_BYTES = 256 * 1024


class Transport(httpx.AsyncBaseTransport):
    def __init__(self):
        self._open = set()
        self._idle = defaultdict(list)
        self._surplus = []

    async def handle_async_request(self, request):
        assert request.url.scheme == "http"
        address = (request.url.host, request.url.port)
        connection = await self._connection_to(address)
        reply = connection.reply = _Reply(request, connection, self._idle[address].append)
        try:
            await connection.send(request)
            await connection.wait_for(lambda: reply.status)
        except BaseException:
            connection.close()
            raise
        return httpx.Response(reply.status, headers=reply.headers, stream=reply)

    async def aclose(self):
        for connection in list(self._open):
            connection.close()
        assert not self._surplus, f"bytes followed a complete reply: {self._surplus}"

    async def _connection_to(self, address):
        while self._idle[address]:
            connection = self._idle[address].pop()
            if connection.is_reusable():
                return connection
            connection.close()
        try:
            loop = asyncio.get_running_loop()
            protocol = partial(_Connection, self._open, self._surplus)
            _, connection = await loop.create_connection(protocol, *address)
        except OSError as error:
            raise httpx.ConnectError(str(error)) from error
        return connection


class _Connection(asyncio.Protocol):
    def __init__(self, open_connections, surplus):
        self.reply = None
        self.transport = None
        self._open_connections = open_connections
        self._surplus = surplus
        self._error = None
        self._writable = True
        self._changed = asyncio.Event()

    def connection_made(self, transport):
        self.transport = transport
        self._open_connections.add(self)

    def data_received(self, data):
        try:
            self.reply.parser.feed_data(data)
        except httptools.HttpParserError as error:
            self._error = httpx.RemoteProtocolError(str(error.__context__ or error))
            if self.reply.complete:
                self._surplus.append((self.reply.request, self._error))
            self.close()
        self._changed.set()

    def eof_received(self):
        self.reply.on_eof()
        self._error = httpx.RemoteProtocolError("the server closed before the reply was complete")
        self.close()

    def connection_lost(self, error):
        self._open_connections.discard(self)
        self._error = self._error or httpx.ReadError(str(error or "the client was closed"))
        self._changed.set()

    def pause_writing(self):
        self._writable = False

    def resume_writing(self):
        self._writable = True
        self._changed.set()

    def close(self):
        self.transport.abort()

    def is_reusable(self):
        """An idle socket with something to read has been closed by the server."""
        if self.transport.is_closing():
            return False
        poll = select.poll()
        poll.register(self.transport.get_extra_info("socket").fileno(), select.POLLIN)
        return not poll.poll(0)

    async def send(self, request):
        """Stop early if the server closes, since it may have replied before it did."""
        head = [b"%s %s HTTP/1.1" % (request.method.encode(), request.url.raw_path)]
        head += [b"%s: %s" % header for header in request.headers.raw]
        self.transport.write(b"\r\n".join([*head, b"", b""]))
        chunked = request.headers.get("transfer-encoding") == "chunked"
        async for chunk in request.stream:
            if self.transport.is_closing():
                return
            if chunk:
                self.transport.write(b"%x\r\n%s\r\n" % (len(chunk), chunk) if chunked else chunk)
                await asyncio.sleep(0)  # the server may run on this loop
                await self.wait_for(lambda: self._writable or self._error)
        if chunked and not self.transport.is_closing():
            self.transport.write(b"0\r\n\r\n")

    async def wait_for(self, condition):
        while not condition():
            if self._error:
                raise self._error
            self._changed.clear()
            try:
                async with asyncio.timeout(self.reply.request.extensions["timeout"]["read"]):
                    await self._changed.wait()
            except TimeoutError:
                raise httpx.ReadTimeout("the server is silent") from None


class _Reply(httpx.AsyncByteStream):
    """One reply. The parser calls the `on_` methods, and httpx iterates over the body."""

    def __init__(self, request, connection, keep_alive):
        self.request = request
        self.parser = httptools.HttpResponseParser(self)
        self.status = None
        self.headers = []
        self._connection = connection
        self._keep_alive = keep_alive
        self._chunks = deque()
        self._unread_bytes = 0
        self.complete = self._persistent = False

    def on_message_begin(self):
        assert self.status is None, "a second reply to one request"
        self.headers = []

    def on_header(self, name, value):
        self.headers.append((name, value))

    def on_headers_complete(self):
        if (status := self.parser.get_status_code()) >= 200:
            self.status = status
            self._persistent = self.parser.should_keep_alive()
            self.complete = self.request.method == "HEAD"

    def on_body(self, chunk):
        assert not self.complete, "a body in the reply to HEAD"
        self._chunks.append(chunk)
        self._unread_bytes += len(chunk)
        if self._unread_bytes > _MAX_UNREAD_BYTES:
            self._connection.transport.pause_reading()

    def on_message_complete(self):
        self.complete = self.status is not None

    def on_eof(self):
        """A body with neither a length nor chunks ends where the connection does."""
        names = {name.lower() for name, _ in self.headers}
        if self.status and not names & {b"content-length", b"transfer-encoding"}:
            self.complete = True

    async def __aiter__(self):
        while self._chunks or not self.complete:
            await self._connection.wait_for(lambda: self._chunks or self.complete)
            if self._chunks:
                chunk = self._chunks.popleft()
                self._unread_bytes -= len(chunk)
                if not self._unread_bytes:
                    self._connection.transport.resume_reading()
                yield chunk

    async def aclose(self):
        if self.complete and self._persistent and not self._chunks:
            self._keep_alive(self._connection)
        else:
            self._connection.close()
