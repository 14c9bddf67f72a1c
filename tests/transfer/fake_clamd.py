"""A server that speaks INSTREAM, and misbehaves on request."""

import asyncio
from contextlib import asynccontextmanager, suppress

MARK = b"A harmless text that the tests' scanners call infected."
_GZIP = b"\x1f\x8b"


class FakeClamd:
    def __init__(self):
        self.address = None
        self.files = []  # the files scanned, except for the gateway's probe
        self.open_streams = 0
        self.reply = None  # in place of the verdict; b"" hangs up
        self.early_reply = None  # after the first chunk
        self.reports_limits = True
        self.reading, self.answering = asyncio.Event(), asyncio.Event()
        self.reading.set()
        self.answering.set()

    async def serve(self, reader, writer):
        self.open_streams += 1
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            writer.write(await self._answer(reader))
        writer.close()
        self.open_streams -= 1

    async def _answer(self, reader):
        assert await reader.readuntil(b"\0") == b"zINSTREAM\0"
        await self.reading.wait()
        data = bytearray()
        while length := int.from_bytes(await reader.readexactly(4)):
            data += await reader.readexactly(length)
            if self.early_reply is not None:
                return self.early_reply
        if data.startswith(_GZIP) and self.reports_limits:
            return b"stream: Heuristics.Limits.Exceeded.MaxRecursion FOUND\0"
        self.files.append(bytes(data))
        await self.answering.wait()
        if self.reply is not None:
            return self.reply
        return b"stream: Test.Marked FOUND\0" if MARK in data else b"stream: OK\0"


@asynccontextmanager
async def fake_clamd():
    clamd = FakeClamd()
    async with await asyncio.start_server(clamd.serve, "127.0.0.1", 0) as server:
        clamd.address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        try:
            yield clamd
        finally:
            clamd.reading.set()
            clamd.answering.set()
