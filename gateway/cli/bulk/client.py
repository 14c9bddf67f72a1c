"""The HTTP client for one connection of a gateway. It retries, and counts vendor calls."""

import asyncio
import base64
import hashlib
import itertools
import math
import os
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar
from urllib.parse import quote, urlencode

import aiohttp
from yarl import URL

from adapters.model import Attachment
from gateway.cli import KEY_VARIABLE, VENDOR_TOKEN_VARIABLE
from gateway.cli.bulk.errors import ExitCode, InputError, ItemError, StoppedError
from gateway.cli.bulk.progress import Progress, plural
from gateway.cli.bulk.replies import (
    ApiError,
    ConnectionReply,
    CreatedReply,
    PageReply,
    ParentsReply,
    UsageReply,
    decode_reply,
    error_from_reply,
    vendor_calls,
)
from gateway.version import VERSION

T = TypeVar("T")
QueryParams = list[tuple[str, str]]

PAGE_SIZE = 499  # the gateway reads one item more, and a vendor's page has 500 at most
# How long a request is retried after an error with each of these codes.
RETRY_SECONDS = {
    "unreachable": 30,
    "unavailable": 60,
    "in_progress": 60,
    "outcome_unknown": 150,
    "rate_limited": 900,
}
_ATTEMPTS = 3  # for any other retryable error
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 4
_FAILURES_BEFORE_PROBE = 20
_MAX_QUERY_LENGTH = 4000  # proxies commonly refuse a request line of 8 KiB
_NO_CACHE = {"Cache-Control": "no-cache"}


class DownloadResult(NamedTuple):
    sha256: str
    name: str | None
    calls: int


class UploadResult(NamedTuple):
    id: str
    replayed: bool


@asynccontextmanager
async def connect(
    url: str, connection: str, progress: Progress, max_calls: int | None = None
) -> AsyncIterator["GatewayClient"]:
    headers = {"User-Agent": f"attachment-gateway/{VERSION}", "Priority": "u=7"}
    if key := _header_from(KEY_VARIABLE):
        headers["Authorization"] = f"Bearer {key}"
    if token := _header_from(VENDOR_TOKEN_VARIABLE):
        headers["X-Vendor-Token"] = token
    async with aiohttp.ClientSession(
        headers=headers,
        connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=2),
        timeout=aiohttp.ClientTimeout(total=None, connect=10, sock_read=600),
        cookie_jar=aiohttp.DummyCookieJar(),
    ) as session:
        client = GatewayClient(session, _checked_url(url), connection, progress, max_calls)
        try:
            await client.load_info()
        except ApiError as error:
            if error.status == 401:
                raise InputError(f"{error} The key is read from {KEY_VARIABLE}.") from None
            if not error.retryable:
                raise InputError(f"{connection}: {error}") from None
            raise ItemError(f"{error} Is it running, and does --url name it?") from None
        yield client


class GatewayClient:
    info: ConnectionReply

    def __init__(
        self,
        session: aiohttp.ClientSession,
        url: str,
        connection: str,
        progress: Progress,
        max_calls: int | None,
    ) -> None:
        self.url = url
        self.calls = 0  # vendor calls; a request in flight counts with its expected cost
        self._session = session
        self._base = f"{url}/v1/connections/{quote(connection, safe='')}"
        self._progress = progress
        self._max_calls = math.inf if max_calls is None else max_calls
        self._failures_in_a_row = 0
        self._probe_query: QueryParams = []  # the last list request that succeeded

    async def load_info(self) -> None:
        self.info = await self._get("", [], ConnectionReply, cost=0)

    async def describe_budget(self) -> str:
        await self.load_info()
        usage = self.info.usage or UsageReply(0, None)
        if usage.client_budget is not None:
            client_left = max(usage.client_budget - usage.client_calls, 0)
            if usage.budget is None or client_left <= usage.budget * 0.9 - usage.calls:
                calls = plural(client_left, "call")
                return f"This client has {calls} left of {usage.client_budget:,}."
        if usage.budget is None:
            return f"This month has used {plural(usage.calls, 'call')}, and has no budget set."
        left = max(usage.budget - usage.calls, 0)
        return (
            f"This month has {plural(left, 'call')} left of {usage.budget:,}. "
            f"The last {usage.budget // 10:,} are kept for other callers."
        )

    async def page(self, query: QueryParams) -> PageReply:
        query = [*query, ("limit", str(PAGE_SIZE))]
        page = await self.retrying(lambda: self._get("/attachments", query, PageReply))
        self._probe_query = query
        return page

    async def attachment(self, attachment_id: str) -> Attachment | None:
        try:
            path = _path_of(attachment_id)
            return await self.retrying(lambda: self._get(path, [], Attachment))
        except ApiError as error:
            if error.status != 404:
                raise
        return None

    async def parents(self, query: QueryParams) -> list[str]:
        """Return the first page of matches, which is enough to tell one match from several."""
        found = await self.retrying(lambda: self._get("/parents", query, ParentsReply))
        return [item.parent for item in found.items]

    async def download(self, attachment_id: str, file: BinaryIO | None = None) -> DownloadResult:
        """Download an attachment into `file`. Without a file, only hash its bytes."""

        async def attempt() -> DownloadResult:
            sha256 = hashlib.sha256()
            if file is not None and file.tell():
                file.seek(0)
                file.truncate()
            async with self._request("GET", _path_of(attachment_id) + "/content") as reply:
                async for chunk, _ in reply.content.iter_chunks():
                    sha256.update(chunk)
                    if file is not None:
                        file.write(chunk)
                    self._progress.add_bytes(len(chunk))
                name = reply.content_disposition and reply.content_disposition.filename
                return DownloadResult(sha256.hexdigest(), name or None, vendor_calls(reply, 1))

        return await self.retrying(attempt)

    async def upload(
        self,
        path: Path,
        sha256: str,
        content_type: str | None,
        fields: QueryParams,
        key: str,
        cost: int,
    ) -> UploadResult:
        """Make one attempt. Only the caller can find out whether a retry is safe."""
        digest = base64.b64encode(bytes.fromhex(sha256)).decode()
        headers = {
            "Idempotency-Key": key,
            "Content-Digest": f"sha-256=:{digest}:",
            "Prefer": "return=minimal",
        }
        content_type = content_type or "application/octet-stream"
        with path.open("rb") as file:
            body: Any = aiohttp.BufferedReaderPayload(file, content_type=content_type)
            body.headers.pop("Content-Disposition", None)
            size = body.size
            if len(urlencode(fields)) > _MAX_QUERY_LENGTH:
                form = aiohttp.FormData(fields)
                form.add_field("file", file, content_type=content_type, filename="file")
                body, fields = form, []
            async with self._request(
                "POST", "/attachments", fields, cost, headers=headers, data=body
            ) as reply:
                created = await decode_reply(reply, CreatedReply)
                self._progress.add_bytes(size)
                return UploadResult(created.id, "Idempotent-Replayed" in reply.headers)

    async def create_folder(self, parent: str, name: str) -> str:
        async def attempt() -> str:
            body = {"parent": parent, "name": name}
            async with self._request("POST", "/folders", json=body) as reply:
                return (await decode_reply(reply, CreatedReply)).id

        return await self.retrying(attempt)

    async def retrying(self, attempt: Callable[[], Awaitable[T]]) -> T:
        first_seen: dict[str, float] = {}
        attempts = 0
        for number in itertools.count():
            try:
                result = await attempt()
                break
            except ApiError as error:
                backoff = min(_FIRST_PAUSE_SECONDS * 2 ** min(number, 8), _LONGEST_PAUSE_SECONDS)
                pause, now = max(error.retry_after, backoff), time.monotonic()
                if error.code in RETRY_SECONDS:
                    waited = now - first_seen.setdefault(error.code, now)
                    may_retry = waited + pause <= RETRY_SECONDS[error.code]
                else:
                    attempts += 1
                    may_retry = error.retryable and attempts < _ATTEMPTS
                if not may_retry or error.code in ("unauthenticated", "vendor_auth_failed"):
                    await self._stop_if_all_would_fail(error)
                    raise
                await asyncio.sleep(pause)
        self._failures_in_a_row = 0
        return result

    async def _stop_if_all_would_fail(self, error: ApiError) -> None:
        """End the run if the cause of this error would fail every other request too."""
        if error.code in ("unreachable", "unauthenticated", "vendor_auth_failed", "rate_limited"):
            raise StoppedError(str(error))
        self._failures_in_a_row += error.retryable
        if self._failures_in_a_row >= _FAILURES_BEFORE_PROBE and self._probe_query:
            self._failures_in_a_row = 0
            try:
                await self._get("/attachments", self._probe_query, PageReply)
            except ApiError:
                raise StoppedError(f"Every request fails. {error}") from None

    async def _get(self, path: str, query: QueryParams, into: type[T], cost: int = 1) -> T:
        async with self._request("GET", path, query, cost, headers=_NO_CACHE) as reply:
            return await decode_reply(reply, into)

    @asynccontextmanager
    async def _request(
        self,
        method: str,
        path: str,
        query: QueryParams | None = None,
        cost: int = 1,
        **options: Any,
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        if cost and self.calls + cost > self._max_calls:
            raise StoppedError(f"--max-calls {self._max_calls} is reached.", ExitCode.OUT_OF_CALLS)
        self.calls += cost
        url = self._base + path + (f"?{urlencode(query, quote_via=quote)}" if query else "")
        try:
            async with self._session.request(
                method, URL(url, encoded=True), allow_redirects=False, **options
            ) as reply:
                self.calls += vendor_calls(reply, cost) - cost
                if reply.status >= 300:
                    raise await error_from_reply(reply)
                yield reply
        except (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError) as error:
            self.calls -= cost
            number = error.errno if type(error) is aiohttp.ClientConnectorError else None
            cause = os.strerror(number) if number else error
            detail = f"The gateway at {self.url} cannot be reached ({cause})."
            raise ApiError("unreachable", detail) from None
        except (aiohttp.ClientError, TimeoutError):
            raise ApiError("connection_lost", "The transfer broke off.") from None


def _path_of(attachment_id: str) -> str:
    return f"/attachments/{quote(attachment_id, safe='')}"


def _checked_url(text: str) -> str:
    with suppress(ValueError):
        url = URL(text)
        if url.scheme in ("http", "https") and url.host and not (url.user or url.query_string):
            return str(url.with_fragment(None)).rstrip("/")
    raise InputError("--url must be the gateway's address, such as http://127.0.0.1:8080.")


def _header_from(variable: str) -> str:
    value = os.environ.get(variable, "").strip()
    if not value.isprintable():
        raise InputError(f"{variable} has a control character.")
    return value
