"""The HTTP client of one connection."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

import aiohttp
import msgspec
from yarl import URL

from adapters.errors import (
    GatewayError,
    OutcomeUnknown,
    VendorError,
    VendorMisbehaved,
    VendorReport,
)
from adapters.model import ByteRange, Download
from adapters.settings import ConnectionSettings
from adapters.transport.call import Call, Effect, Reply, decode_json, vendor_status
from adapters.transport.delivery import Delivery, SourceFailed
from adapters.transport.downloads import as_download
from adapters.transport.hosts import HostPolicy, same_origin
from adapters.transport.json_text import complete_items
from adapters.transport.network import Connector, Network
from adapters.transport.redaction import redact
from adapters.transport.replies import read_body, read_up_to
from adapters.transport.retries import with_retries

T = TypeVar("T")
Consumer = Callable[[aiohttp.ClientResponse], Awaitable[T]]

_MAX_REPLY = 64 << 20
_MAX_ERROR_REPLY = 1 << 20
# The buffer is far smaller than one socket read, so aiohttp never holds two and joins them.
_READ_BUFFER_SIZE = 16 << 10
_MAX_REDIRECTS = 5
_REDIRECTS = (301, 302, 303, 307, 308)
_METHOD_PRESERVING_REDIRECTS = (307, 308)

ABANDONED = 0  # the status that is reported for a call that the gateway itself broke off


class Pacer(Protocol):
    """The connection's rate limiter."""

    async def wait_for_turn(self) -> None:
        """Return when a call may start, or raise RateLimited."""


class Observer(Protocol):
    """Records metrics. If it has a `trace_call` method, that also gets each call and its URL."""

    def vendor_called(self, operation: str, status: int | None, seconds: float) -> None: ...

    def vendor_retried(self, operation: str) -> None: ...


class Transport:
    def __init__(
        self, settings: ConnectionSettings, network: Network, pacer: Pacer, observer: Observer
    ) -> None:
        self.hosts = HostPolicy(settings.trusted_hosts())
        self._settings = settings
        self._network = network
        self._pacer = pacer
        self._observer = observer
        self._trace_call = getattr(observer, "trace_call", None)
        self._pooled = self._open_session(reuse=True)
        # Writes get a new connection each. If the vendor had just closed a reused one, the write's
        # outcome would be unknown. They still ask for keep-alive, so that the vendor does not reset
        # the connection after an early refusal.
        self._unpooled = self._open_session(reuse=False)

    async def close(self) -> None:
        await self._pooled.close()
        await self._unpooled.close()

    async def fetch(self, call: Call) -> Reply:
        """Return a successful reply, whatever its body."""
        return await self._perform(call, _read)

    async def confirm(self, call: Call) -> Reply:
        """Like `fetch`, but refuse an HTML reply, which comes from a proxy and proves nothing."""

        async def consume(response: aiohttp.ClientResponse) -> Reply:
            reply = await _read(response)
            if reply.body.lstrip().startswith(b"<"):
                raise VendorError("The vendor answered with a web page.", reply.report())
            return reply

        return await self._perform(call, consume)

    async def fetch_json(self, call: Call, into: type[T]) -> tuple[T, Reply]:
        async def consume(response: aiohttp.ClientResponse) -> tuple[T, Reply]:
            reply = await _read(response)
            return _decoded(reply.body, into, reply.status), reply

        return await self._perform(call, consume)

    async def fetch_list(self, call: Call, into: type[T], key: str, limit: int) -> tuple[T, bool]:
        """Like `fetch_json`, but read about `limit` bytes at most, and say if more were left.

        A truncated reply keeps only the complete items of the array under `key`.
        """

        async def consume(response: aiohttp.ClientResponse) -> tuple[T, bool]:
            body = await read_up_to(response, limit)
            if truncated := len(body) > limit:
                response.close()
                body = complete_items(body, key)
            response.release()
            return _decoded(body, into, response.status), truncated

        return await self._perform(call, consume)

    async def download(self, call: Call, span: ByteRange | None) -> Download:
        """Open a file. Ask for `span` only, and fall back to the whole file if that fails."""
        as_stored = {"Accept": "*/*", "Accept-Encoding": "identity"}
        call = replace(call, headers={**call.headers, **as_stored})

        async def consume(response: aiohttp.ClientResponse) -> Download | None:
            download = await as_download(response, span)
            if download is None:
                response.close()
            return download

        if span is not None:
            ranged = replace(call, headers={**call.headers, "Range": str(span)})
            try:
                if download := await self._perform(ranged, consume):
                    return download
            except GatewayError as error:
                if vendor_status(error) != 416:
                    raise
        if download := await self._perform(call, consume):
            return download
        raise VendorMisbehaved("The vendor sent a part of the file when asked for all of it.")

    async def _perform(self, call: Call, consume: Consumer[T]) -> T:
        try:
            attempt = partial(self._attempt, call, consume)
            return await with_retries(call, attempt, self._observer.vendor_retried)
        except SourceFailed as failure:
            raise failure.error from None
        except GatewayError as error:
            if error.vendor is not None:
                in_call = (*call.secret_headers.values(), *call.secret_query.values())
                redact(error.vendor, (*self._settings.secrets(), *in_call, *call.other_secrets))
            raise

    async def _attempt(self, call: Call, consume: Consumer[T]) -> T:
        session = self._pooled if call.effect is Effect.READ else self._unpooled
        delivery = Delivery(session, self._network, self._settings.timeout)
        response = None
        try:
            response = await self._follow_redirects(call, delivery)
            if response.status >= 400:
                raise call.translate(await _read_error(response))
            if not delivery.arrived:
                raise OutcomeUnknown(
                    "The vendor reported success before it had the whole file. Check what it kept."
                )
            return await consume(response)
        except BaseException as error:
            if response is not None:
                response.close()
            if isinstance(error, VendorError) and call.effect is Effect.WRITE and delivery.arrived:
                raise OutcomeUnknown(
                    f"{error.detail} The change may have been made: look before you repeat it.",
                    error.vendor,
                ) from None
            raise

    async def _follow_redirects(self, call: Call, delivery: Delivery) -> aiohttp.ClientResponse:
        url, with_secrets = call.url, True
        for _ in range(_MAX_REDIRECTS + 1):
            response = await self._send(call, delivery, url, with_secrets=with_secrets)
            location = response.headers.get("Location")
            if not 300 <= response.status < 400 or (location and call.is_answer(location)):
                return response
            response.close()
            followed = _REDIRECTS if call.effect is Effect.READ else _METHOD_PRESERVING_REDIRECTS
            if not location or response.status not in followed:
                detail = "The vendor answered with a redirect that cannot be followed."
                raise VendorMisbehaved(detail, VendorReport(response.status))
            delivery.arrived = False
            url, with_secrets = self._redirect_target(call, url, location)
        raise VendorMisbehaved("The vendor's redirects do not end.")

    def _redirect_target(self, call: Call, origin: URL, location: str) -> tuple[URL, bool]:
        """Return the URL to request next, and whether its host may receive the secrets."""
        url = self.hosts.resolve(location, origin)
        if call.secret_query:
            pairs = url.raw_query_string.split("&")
            kept = "&".join(pair for pair in pairs if pair.split("=")[0] not in call.secret_query)
            url = URL(str(url.with_query(None)) + (f"?{kept}" if kept else ""), encoded=True)
        if same_origin(url, call.url) or call.is_api(url):
            return self.hosts.resolve_api(str(url), call.url), True
        if call.method != "GET":
            raise VendorMisbehaved(
                f"The vendor redirected a {call.method} to {url.host}, which is not its API."
            )
        return url, False

    async def _send(
        self, call: Call, delivery: Delivery, url: URL, *, with_secrets: bool
    ) -> aiohttp.ClientResponse:
        if call.paced and with_secrets:
            await self._pacer.wait_for_turn()
        started, status = time.perf_counter(), None
        try:
            response = await delivery.send(call, url, with_secrets=with_secrets)
            status = response.status
            return response
        except (SourceFailed, asyncio.CancelledError):
            status = ABANDONED
            raise
        finally:
            seconds = time.perf_counter() - started
            self._observer.vendor_called(call.operation, status, seconds)
            if self._trace_call is not None:
                self._trace_call(call, url, status or None, seconds)

    def _open_session(self, *, reuse: bool) -> aiohttp.ClientSession:
        idle = self._settings.timeout
        return aiohttp.ClientSession(
            # No pool limit: slow downloads must not make metadata calls queue.
            connector=Connector(limit=0, force_close=not reuse, ssl=self._network.tls),
            timeout=aiohttp.ClientTimeout(total=None, connect=idle, sock_read=idle),
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            skip_auto_headers=("Content-Type",),
            read_bufsize=_READ_BUFFER_SIZE,
            headers={"User-Agent": "attachment-gateway", "Connection": "keep-alive"},
        )


def _decoded(body: bytes, into: type[T], status: int) -> T:
    try:
        value: T = decode_json(body, into)
    except msgspec.DecodeError:
        detail = "The vendor's reply is not the JSON it should be."
        raise VendorError(detail, VendorReport(status)) from None
    return value


async def _read(response: aiohttp.ClientResponse, limit: int = _MAX_REPLY) -> Reply:
    body = await read_body(response, limit)
    response.release()
    return Reply(response.status, response.headers, response.url, body)


async def _read_error(response: aiohttp.ClientResponse) -> Reply:
    try:
        return await _read(response, _MAX_ERROR_REPLY)
    except VendorError:
        return Reply(response.status, response.headers, response.url, b"")
