"""Reads a long body in larger pieces than uvloop's fixed 250 KiB, or smaller ones under load.

A transfer spends most of its CPU time per piece, and holds a piece or two in memory.
"""

import asyncio
import threading
from collections.abc import Callable
from functools import cached_property

LONG_BODY = 1 << 20
_LARGEST_PIECE = 2 << 20
_SMALLEST_PIECE = 64 << 10
_ALL_PIECES_TOGETHER = 4 << 20
_TLS_RECORD = 17 << 10
_TLS_READ = (256 << 10) + _TLS_RECORD  # the most that uvloop decrypts at once
_FILL_SECONDS = 0.005  # how long a partly filled piece waits for further reads
_FILL_AFTER_BYTES = 8 << 20  # the wait also delays the last piece, so short bodies skip it


class _SharedBuffer(threading.local):
    """The buffer of all readers. One reader's piece is flushed before another starts to fill it."""

    def __init__(self) -> None:
        self.readers: set[LargeReads] = set()
        self.filling: LargeReads | None = None  # the reader whose bytes are in the buffer

    @cached_property
    def buffer(self) -> memoryview:
        return memoryview(bytearray(_LARGEST_PIECE + _TLS_RECORD))

    @property
    def piece_size(self) -> int:
        share = _ALL_PIECES_TOGETHER // (len(self.readers) or 1)
        return min(max(share, _SMALLEST_PIECE), _LARGEST_PIECE)


_shared = _SharedBuffer()


class LargeReads(asyncio.BufferedProtocol):
    """Replaces a transport's protocol until `end` is called. `receive` must copy what it keeps."""

    def __init__(self, transport: asyncio.Transport, receive: Callable[[memoryview], None]) -> None:
        protocol = transport.get_protocol()
        assert isinstance(protocol, asyncio.Protocol)
        self._transport = transport
        self._protocol = protocol
        self._receive = receive
        self._total = self._filled = self._piece_size = 0
        self._timer: asyncio.TimerHandle | None = None
        _shared.readers.add(self)
        transport.set_protocol(self)

    def end(self) -> None:
        _shared.readers.discard(self)
        if not self._transport.is_closing():
            self._transport.set_protocol(self._protocol)

    def get_buffer(self, sizehint: int) -> memoryview:
        if not self._filled:
            if _shared.filling is not None:
                _shared.filling._flush()
            self._piece_size = _shared.piece_size
        free = self._piece_size - self._filled
        # Leave space for a whole TLS record. If the socket closes, uvloop drops the unread rest of
        # its last record (see `Connector`).
        free = sizehint if free < sizehint < free + _TLS_RECORD else free
        return _shared.buffer[self._filled : self._filled + free]

    def buffer_updated(self, nbytes: int) -> None:
        self._filled += nbytes
        self._total += nbytes
        _shared.filling = self
        if self._total < _FILL_AFTER_BYTES or self._filled + _TLS_READ > self._piece_size:
            self._flush()
        elif self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_FILL_SECONDS, self._flush)

    def eof_received(self) -> bool | None:
        self._flush()
        return self._protocol.eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        self._flush()
        _shared.readers.discard(self)
        self._protocol.connection_lost(exc)

    def pause_writing(self) -> None:
        self._protocol.pause_writing()

    def resume_writing(self) -> None:
        self._protocol.resume_writing()

    def _flush(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        if _shared.filling is self:
            filled, self._filled, _shared.filling = self._filled, 0, None
            self._receive(_shared.buffer[:filled])
