"""Reads a long body in larger pieces than uvloop's fixed 250 KiB, or smaller under load.

Most of a transfer's cost comes once for each piece, and most of its memory is a piece or two.
"""

import asyncio
import threading
from collections.abc import Callable
from functools import cached_property

LONG_BODY = 1 << 20
_LARGEST_READ = 2 << 20
_SMALLEST_READ = 64 << 10
_ALL_READS_TOGETHER = 4 << 20
_TLS_RECORD = 17 << 10


class _Shared(threading.local):
    """One buffer serves all, since each read is handed on before the next begins."""

    def __init__(self) -> None:
        self.readers: set[LargeReads] = set()

    @cached_property
    def buffer(self) -> memoryview:
        return memoryview(bytearray(_LARGEST_READ))


_shared = _Shared()


class LargeReads(asyncio.BufferedProtocol):
    """Stands in for a transport's protocol until `end`. `receive` must copy what it keeps."""

    def __init__(self, transport: asyncio.Transport, receive: Callable[[memoryview], None]) -> None:
        protocol = transport.get_protocol()
        assert isinstance(protocol, asyncio.Protocol)
        self._transport = transport
        self._protocol = protocol
        self._receive = receive
        _shared.readers.add(self)
        transport.set_protocol(self)

    def end(self) -> None:
        _shared.readers.discard(self)
        if not self._transport.is_closing():
            self._transport.set_protocol(self._protocol)

    def get_buffer(self, sizehint: int) -> memoryview:
        share = max(_ALL_READS_TOGETHER // (len(_shared.readers) or 1), _SMALLEST_READ)
        # The rest of a half-read last record would be dropped, like what `Connector` protects.
        return _shared.buffer[: sizehint if share < sizehint < share + _TLS_RECORD else share]

    def buffer_updated(self, nbytes: int) -> None:
        self._receive(_shared.buffer[:nbytes])

    def eof_received(self) -> bool | None:
        return self._protocol.eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        _shared.readers.discard(self)
        self._protocol.connection_lost(exc)

    def pause_writing(self) -> None:
        self._protocol.pause_writing()

    def resume_writing(self) -> None:
        self._protocol.resume_writing()
