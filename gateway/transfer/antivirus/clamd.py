"""A client for clamd's INSTREAM command, which opens one connection for each file.

It uses plain sockets, because asyncio's streams discard unread data when a write fails. That data
is the reply in which clamd says why it hung up.
"""

import asyncio
import os
import re
import socket
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, closing, suppress
from typing import Literal, NamedTuple

from adapters.errors import Unavailable

ENCRYPTED = "Heuristics.Encrypted."
_UNSCANNABLE = "Unscannable."  # the names in the shipped unscannable.ndb
_COMMAND = b"zINSTREAM\0"
_END = bytes(4)
_MAX_REPLY_SIZE = 1024
_MAX_QUOTE_LENGTH = 120
_BACKLOG_PAUSE_SECONDS = 0.05
_FOUND = re.compile(r"stream: (.+) FOUND")
_LIMIT_EXCEEDED = re.compile(r"Heuristics\.Limits\.Exceeded\.?([A-Za-z]*)")


class Verdict(NamedTuple):
    result: Literal["clean", "infected", "too_large", "unscannable"]
    name: str = ""  # the name of the signature, or of clamd's limit


STREAM_TOO_LONG = Verdict("too_large", "StreamMaxLength")


class ScanFailedError(Unavailable):
    """The scan failed, so it is not known whether the file is clean."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"The virus scanner {cause}, so no file can be stored.")


class ScanStream:
    def __init__(self, connected: socket.socket, timeout: float) -> None:
        self._socket = connected
        self._timeout = timeout

    async def send(self, chunk: bytes) -> Verdict | None:
        """Send a chunk. If clamd has stopped reading, return its verdict, which is never clean."""
        if not chunk:  # an empty frame would end the stream
            return None
        return await self._send(len(chunk).to_bytes(4) + chunk)

    async def finish(self) -> Verdict:
        return await self._send(_END) or await self._verdict()

    async def _send(self, frame: bytes) -> Verdict | None:
        if not self._has_replied():
            with suppress(OSError):
                async with _timeout_as(self._timeout, "stopped reading"):
                    await asyncio.get_running_loop().sock_sendall(self._socket, frame)
                return None
        verdict = await self._verdict()
        if verdict.result == "clean":
            raise ScanFailedError("answered before it had the whole file")
        return verdict

    def _has_replied(self) -> bool:
        try:
            self._socket.recv(1, socket.MSG_PEEK)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
        return True

    async def _verdict(self) -> Verdict:
        loop, reply = asyncio.get_running_loop(), b""
        with suppress(OSError):
            async with _timeout_as(self._timeout, "gave no verdict"):
                while b"\0" not in reply and len(reply) < _MAX_REPLY_SIZE:
                    if not (more := await loop.sock_recv(self._socket, _MAX_REPLY_SIZE)):
                        break
                    reply += more
        if not reply:
            raise ScanFailedError("hung up without a verdict")
        return _parse(reply)


class Clamd:
    def __init__(self, address: str | tuple[str, int], timeout: float) -> None:
        self._address = address
        self._timeout = timeout

    @asynccontextmanager
    async def stream(self) -> AsyncIterator[ScanStream]:
        try:
            async with _timeout_as(self._timeout, "took no connection"):
                connected = await self._connect()
        except OSError as error:
            raise ScanFailedError(f"cannot be reached ({_reason(error)})") from None
        with closing(connected):
            with suppress(OSError):  # the next step finds the connection broken
                await asyncio.get_running_loop().sock_sendall(connected, _COMMAND)
            yield ScanStream(connected, self._timeout)

    async def scan(self, chunks: Iterable[bytes]) -> Verdict:
        async with self.stream() as stream:
            for chunk in chunks:
                if verdict := await stream.send(chunk):
                    return verdict
                await asyncio.sleep(0)  # a send that fits the buffer never yields to the loop
            return await stream.finish()

    async def _connect(self) -> socket.socket:
        if isinstance(self._address, str):
            return await _open_socket(socket.AF_UNIX, self._address)
        loop = asyncio.get_running_loop()
        *others, last = await loop.getaddrinfo(*self._address, type=socket.SOCK_STREAM)
        for family, *_, address in others:
            with suppress(OSError):
                return await _open_socket(family, address)
        return await _open_socket(last[0], last[-1])


async def _open_socket(family: int, address: str | tuple[object, ...]) -> socket.socket:
    opened = socket.socket(family)
    try:
        opened.setblocking(False)
        if family != socket.AF_UNIX:
            opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await asyncio.get_running_loop().sock_connect(opened, address)
            return opened
        while True:
            with suppress(BlockingIOError):  # the backlog is full, and only TCP waits by itself
                opened.connect(address)
                return opened
            await asyncio.sleep(_BACKLOG_PAUSE_SECONDS)
    except BaseException:
        opened.close()
        raise


@asynccontextmanager
async def _timeout_as(seconds: float, failure: str) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(seconds):
            yield
    except TimeoutError:
        raise ScanFailedError(f"{failure} for {seconds:g} s (`clamd_timeout`)") from None


def _reason(error: OSError) -> str:
    if isinstance(error, socket.gaierror) or not error.errno:
        return "its address is unknown"
    return os.strerror(error.errno)  # the error's own text would reveal the address


def _parse(reply: bytes) -> Verdict:
    line = reply.partition(b"\0")[0].strip()
    text = re.sub(rb"[^ -~]", b"?", line).decode()
    if text == "stream: OK":
        return Verdict("clean")
    if text.startswith("INSTREAM size limit exceeded"):
        return STREAM_TOO_LONG
    if not (found := _FOUND.fullmatch(text)):
        raise ScanFailedError(f'answered "{text[:_MAX_QUOTE_LENGTH]}"')
    name = found[1][:_MAX_QUOTE_LENGTH]
    if name.startswith((ENCRYPTED, _UNSCANNABLE)):
        return Verdict("unscannable", name)
    if not (limit := _LIMIT_EXCEEDED.match(name)):
        return Verdict("infected", name)
    if limit[1] == "MaxScanTime":  # this depends on clamd's load, so a retry may pass
        raise ScanFailedError("ran out of time (its MaxScanTime)")
    return Verdict("too_large", limit[1] or "limits")
