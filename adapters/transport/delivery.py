"""Sends one request, and tracks whether the vendor can have acted on it."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing, nullcontext

import aiohttp
from yarl import URL

from adapters.errors import Unavailable
from adapters.model import Content
from adapters.transport.call import Call, make_url
from adapters.transport.network import Network
from adapters.transport.replies import NETWORK_ERRORS, network_error

# A lax server could act on a body that lacks only its closing boundary.
_CLOSING_BYTES = 64
_NEVER_CONNECTED = (
    aiohttp.ClientConnectorError,
    aiohttp.ConnectionTimeoutError,
    aiohttp.ClientHttpProxyError,
)


class SourceFailed(Exception):
    """Wraps an error of the upload's source, so that the retry policy does not handle it."""

    def __init__(self, error: Exception) -> None:
        self.error = error


class Delivery:
    """One attempt at a call. `arrived` is true once the vendor may have the whole request."""

    def __init__(self, session: aiohttp.ClientSession, network: Network, timeout: float) -> None:
        self._session = session
        self._network = network
        self._timeout = timeout
        self._stall_timeout: asyncio.Timeout | None = None
        self._source_error: Exception | None = None
        self.arrived = False

    async def send(self, call: Call, url: URL, *, with_secrets: bool) -> aiohttp.ClientResponse:
        headers = {"Accept-Encoding": "gzip", **call.headers}
        if with_secrets:
            headers.update(call.secret_headers)
            if call.secret_query:
                url = make_url(str(url), query=call.secret_query)
        data: bytes | AsyncGenerator[bytes, None] | None
        if isinstance(call.body, bytes | None):
            data, self.arrived = call.body, True
        elif call.body.spent:
            raise Unavailable(
                "The vendor asked for the upload again, but it is too large to be kept. "
                "Nothing was stored; send it again."
            )
        else:
            data, self.arrived = self._tracked_chunks(call.body), False
            headers["Content-Length"] = str(call.body.size)
        try:
            # aiohttp times only reads, so it would wait for ever on a vendor that stops reading.
            async with (
                asyncio.timeout(None) if call.stream else nullcontext() as self._stall_timeout
            ):
                return await self._session.request(
                    call.method,
                    url,
                    headers=headers,
                    data=data,
                    allow_redirects=False,
                    proxy=self._network.proxy_for(url),
                    middlewares=(self._prevent_resend,),
                )
        except NETWORK_ERRORS as cause:
            raise self._failure(cause, url) from None
        finally:
            self._stall_timeout = None

    async def _prevent_resend(
        self, request: aiohttp.ClientRequest, handler: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        # aiohttp resends a PUT or DELETE whose connection drops, and Bullhorn creates files with
        # PUT. This middleware prevents that by raising an error that aiohttp does not know.
        try:
            return await handler(request)
        except NETWORK_ERRORS as cause:
            raise self._failure(cause, request.url) from None

    def _failure(self, cause: BaseException, url: URL) -> Exception:
        if self._source_error is not None:
            return SourceFailed(self._source_error)
        if isinstance(cause, _NEVER_CONNECTED):
            self.arrived = False
        return network_error(cause, url.host)

    async def _tracked_chunks(self, content: Content) -> AsyncGenerator[bytes, None]:
        remaining = content.size
        try:
            async with aclosing(content.chunks()) as chunks:
                async for chunk in chunks:
                    remaining -= len(chunk)
                    self.arrived = remaining <= _CLOSING_BYTES
                    self._set_stall_deadline(asyncio.get_running_loop().time() + self._timeout)
                    yield chunk
                    self._set_stall_deadline(None)
        except Exception as error:
            self._source_error = error
            raise

    def _set_stall_deadline(self, deadline: float | None) -> None:
        if self._stall_timeout is not None and not self._stall_timeout.expired():
            self._stall_timeout.reschedule(deadline)
