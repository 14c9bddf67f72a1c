"""uvicorn's HTTP/1.1 protocol, with size limits and workarounds for common clients.

A request's "head" is its request line and its headers.
"""

import asyncio
import re
import select
from itertools import chain
from typing import Any, cast
from urllib.parse import quote_from_bytes

import httptools
import structlog
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from adapters.errors import InvalidRequest
from adapters.transport.large_reads import LONG_BODY, LargeReads
from gateway.http.exchange import new_id
from gateway.http.problems import PROBLEM_JSON, problem_reply
from gateway.server.connection_limits import (
    MAX_HEAD_SIZE,
    MAX_HEADER_LINES,
    MAX_PIPELINED,
    ConnectionLimits,
)
from gateway.server.write_coalescing import CoalescingTransport

log = structlog.get_logger()

_LINGER_SECONDS = 2
_DRAIN_IDLE_SECONDS = 1
_READ_GRACE_SECONDS = 1
_NOT_ASCII = re.compile(rb"[\x80-\xff]+")


class _PipelineFullError(Exception):
    pass


class HttpProtocol(HttpToolsProtocol):
    _between_requests = True
    _in_head = False
    _head_size = 0  # bytes since the last complete head or piece of a body, so trailers count too
    _last_head_size = 0
    _head_timer: asyncio.TimerHandle | None = None
    _made_progress = False
    _body_size = 0
    _refused = False
    _large_reads: LargeReads | None = None

    def __init__(self, *arguments: Any, limits: ConnectionLimits, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._limits = limits

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._close_if_idle_for(self.timeout_keep_alive)
        self._limits.unfinished.add(self, 0, 0)

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_waiting()
        super().connection_lost(exc)

    def evict(self) -> None:
        self.transport.close()

    def close_once_idle(self) -> None:
        """Close after a short idle time, since a keep-alive client may be sending a request now."""
        if self.timeout_keep_alive != _DRAIN_IDLE_SECONDS and not self._refused:
            self.timeout_keep_alive = _DRAIN_IDLE_SECONDS
            self._unset_keepalive_if_required()
            self._close_if_idle_for(_DRAIN_IDLE_SECONDS)

    def timeout_keep_alive_handler(self) -> None:
        # A busy event loop runs timers before it reads input, so a request may be waiting.
        if self._refused or self.transport.is_closing() or not _has_input(self.transport):
            super().timeout_keep_alive_handler()
        else:
            self._close_if_idle_for(_READ_GRACE_SECONDS)

    def data_received(self, data: bytes) -> None:
        if self._between_requests and not data.isascii():
            data = _encode_request_line(data)
        self._parse(data)

    def _parse(self, data: bytes | memoryview) -> None:
        if self._refused:
            return
        self._made_progress = False
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            self._decline_upgrade(bytes(data[upgrade.args[0] :]))
        except httptools.HttpParserError as error:
            if isinstance(error.__context__, _PipelineFullError):
                # The client sends again what was not answered before the close (RFC 9112, 9.3.2).
                self._refused, self.cycle.keep_alive = True, False
            else:
                self._refuse(_parser_error(error))
        else:
            if self._in_head or not self._made_progress:
                self._head_size += len(data)
            if self._head_size > MAX_HEAD_SIZE or len(self.headers or ()) > MAX_HEADER_LINES:
                self._refuse(_head_too_large())
            elif self._in_head and (self.cycle is None or self.cycle.response_complete):
                self._wait_for_rest_of_head()

    def on_message_begin(self) -> None:
        if len(self.pipeline) >= MAX_PIPELINED:
            raise _PipelineFullError
        self._between_requests, self._in_head = False, True
        self._unset_keepalive_if_required()
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        size = len(self.url) + sum(map(len, chain.from_iterable(self.headers)))
        if size > MAX_HEAD_SIZE or len(self.headers) > MAX_HEADER_LINES:
            raise _head_too_large()
        self._in_head, self._made_progress = False, True
        self._head_size, self._last_head_size = 0, size
        self._stop_waiting()
        if not self.parser.should_upgrade():
            super().on_headers_complete()
            if self.scope["method"] == "GET" and not self.expect_100_continue:
                self.cycle.transport = cast(asyncio.Transport, CoalescingTransport(self.transport))

    def on_body(self, body: bytes) -> None:
        cycle = self.cycle
        self._made_progress, self._head_size = True, 0
        self._body_size += len(body)
        if self._body_size > LONG_BODY and self._large_reads is None:
            self._large_reads = LargeReads(self.transport, self._parse)
        if not cycle.body:
            # With empty bytes here, uvicorn's `+=` keeps the chunk without copying it.
            cycle.body = cast(bytearray, b"")
        elif isinstance(cycle.body, bytes):
            cycle.body = bytearray(cycle.body)
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._between_requests, self._body_size = True, 0
        self._made_progress, self._head_size = True, 0
        if self._large_reads is not None:
            self._large_reads.end()
            self._large_reads = None
        if not self.parser.should_upgrade():
            super().on_message_complete()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        if not self.cycle.response_complete or self.transport.is_closing():
            return
        if self._in_head:
            self._wait_for_rest_of_head()
        else:  # the last request's head stays in memory until the next
            self._limits.kept_alive.add(self, self._last_head_size, len(self.headers))

    def _wait_for_rest_of_head(self) -> None:
        """Start the deadline for the head. Further bytes do not extend it."""
        if self._head_timer is None:
            self._unset_keepalive_if_required()
            self._head_timer = self.loop.call_later(self._limits.head_seconds, self._head_timed_out)
        self._limits.unfinished.add(self, self._head_size, len(self.headers))

    def _head_timed_out(self, last_chance: bool = False) -> None:
        if self._refused or self.transport.is_closing():
            return
        if not last_chance and _has_input(self.transport):  # this process may be the slow one
            self._head_timer = self.loop.call_later(_READ_GRACE_SECONDS, self._head_timed_out, True)
        else:
            seconds = self._limits.head_seconds
            self._refuse(InvalidRequest(f"The URL and headers took over {seconds:g} s to arrive."))

    def _stop_waiting(self) -> None:
        self._unset_keepalive_if_required()
        self._limits.unfinished.discard(self)
        self._limits.kept_alive.discard(self)
        if self._head_timer is not None:
            self._head_timer.cancel()
            self._head_timer = None

    def _decline_upgrade(self, rest: bytes) -> None:
        """Parse the request again without its Upgrade header.

        Java's client offers h2c with every request, which makes the parser skip the body.
        """
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        if method == b"CONNECT":
            self._refuse(InvalidRequest("This is not a proxy."))
            return
        lines = [b"%b %b HTTP/%b" % (method, self.url, version)]
        lines += [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
        self.parser = httptools.HttpRequestParser(self)
        self.data_received(b"\r\n".join((*lines, b"", rest)))

    def _refuse(self, error: InvalidRequest) -> None:
        """Answer 400 without involving the app, and close the connection."""
        self._refused = True
        self._unset_keepalive_if_required()
        # Free what was parsed now, since the connection lingers.
        self.parser = httptools.HttpRequestParser(self)
        if self._in_head:
            self.headers.clear()
            self.url = b""
        request_id = new_id()
        log.info("request", request_id=request_id, status=400, code=error.code)
        cycle = self.cycle
        if cycle is not None and not cycle.response_complete:
            cycle.disconnected = True
            cycle.message_event.set()
            # A 400 now would be taken for part of the app's reply, or for that reply.
            if cycle.response_started or not cycle.more_body:
                self.transport.close()
                return
        status, body, headers = problem_reply(error, request_id)
        headers += [
            (b"content-type", PROBLEM_JSON),
            (b"content-length", b"%d" % len(body)),
            (b"x-request-id", request_id.encode()),
            (b"connection", b"close"),
        ]
        head = STATUS_LINE[status] + b"".join(b"%b: %b\r\n" % header for header in headers)
        self.transport.write(head + b"\r\n" + body)
        # Closing at once would reset a client that is still sending.
        self.transport.write_eof()
        self.flow.resume_reading()
        self._close_if_idle_for(_LINGER_SECONDS)
        self._limits.unfinished.add(self, 0, 0)

    def _close_if_idle_for(self, seconds: float) -> None:
        if self.cycle is None or self.cycle.response_complete or self._refused:
            self.timeout_keep_alive_task = self.loop.call_later(
                seconds, self.timeout_keep_alive_handler
            )


def _has_input(transport: asyncio.Transport) -> bool:
    poll = select.poll()
    poll.register(transport.get_extra_info("socket").fileno(), select.POLLIN)
    return bool(poll.poll(0))


def _encode_request_line(data: bytes) -> bytes:
    """Percent-encode what is not ASCII, since curl sends `?name=Résumé.pdf` as it was typed."""
    line, end, rest = data.partition(b"\r\n")
    if line.isascii():
        return data
    return _NOT_ASCII.sub(lambda run: quote_from_bytes(run[0]).encode(), line) + end + rest


def _parser_error(error: Exception) -> InvalidRequest:
    if isinstance(error.__context__, InvalidRequest):
        return error.__context__
    return InvalidRequest(
        f"The request is not valid HTTP/1.1 ({error}). Spaces in a URL must be percent-encoded."
    )


def _head_too_large() -> InvalidRequest:
    return InvalidRequest(
        f"The URL and headers together exceed {MAX_HEAD_SIZE} bytes or {MAX_HEADER_LINES} lines."
    )
