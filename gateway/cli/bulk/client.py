"""The HTTP client of one connection. It retries, and counts the vendor calls that it causes."""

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
from gateway.cli.bulk.errors import BadInput, ExitCode, Failed, Stopped
from gateway.cli.bulk.progress import Progress, amount
from gateway.cli.bulk.replies import (
    ConnectionInfo,
    Created,
    Page,
    Parents,
    Problem,
    Usage,
    calls_of,
    decoded,
    problem_of,
)
from gateway.version import VERSION

T = TypeVar("T")
Query = list[tuple[str, str]]

PAGE_SIZE = 499  # the gateway reads one item more, and a vendor's page has 500 at most
# Seconds for which a request is repeated after each of these problems.
PATIENCE = {
    "unreachable": 30,
    "unavailable": 60,
    "in_progress": 60,
    "outcome_unknown": 150,
    "rate_limited": 900,
}
_ATTEMPTS = 3  # for other retryable problems
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 4
_FAILURES_BEFORE_PROBE = 20
_MAX_QUERY_LENGTH = 4000  # proxies commonly refuse a request line of 8 KiB
_FRESH = {"Cache-Control": "no-cache"}


class Downloaded(NamedTuple):
    sha256: str
    name: str | None
    calls: int


class Uploaded(NamedTuple):
    id: str
    replayed: bool


@asynccontextmanager
async def connect(
    url: str, connection: str, progress: Progress, max_calls: int | None = None
) -> AsyncIterator["Client"]:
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
        client = Client(session, _checked_url(url), connection, progress, max_calls)
        try:
            await client.describe()
        except Problem as problem:
            if problem.status == 401:
                raise BadInput(f"{problem} The key is read from {KEY_VARIABLE}.") from None
            if not problem.retryable:
                raise BadInput(f"{connection}: {problem}") from None
            raise Failed(f"{problem} Is it running, and does --url name it?") from None
        yield client


class Client:
    info: ConnectionInfo

    def __init__(
        self,
        session: aiohttp.ClientSession,
        url: str,
        connection: str,
        progress: Progress,
        max_calls: int | None,
    ) -> None:
        self.url = url
        self.calls = 0  # a request that is under way counts with what it is expected to cost
        self._session = session
        self._base = f"{url}/v1/connections/{quote(connection, safe='')}"
        self._progress = progress
        self._max_calls = math.inf if max_calls is None else max_calls
        self._failures_in_a_row = 0
        self._probe: Query = []

    async def describe(self) -> None:
        self.info = await self._get("", [], ConnectionInfo, cost=0)

    async def calls_left(self) -> str:
        await self.describe()
        usage = self.info.usage or Usage(0, None)
        if usage.client_budget is not None:
            own = max(usage.client_budget - usage.client_calls, 0)
            if usage.budget is None or own <= usage.budget * 0.9 - usage.calls:
                return f"This client has {amount(own, 'call')} left of {usage.client_budget:,}."
        if usage.budget is None:
            return f"This month has used {amount(usage.calls, 'call')}, and has no budget set."
        left = max(usage.budget - usage.calls, 0)
        return (
            f"This month has {amount(left, 'call')} left of {usage.budget:,}. "
            f"The last {usage.budget // 10:,} are kept for other callers."
        )

    async def page(self, query: Query) -> Page:
        query = [*query, ("limit", str(PAGE_SIZE))]
        page = await self.retrying(lambda: self._get("/attachments", query, Page))
        self._probe = query
        return page

    async def attachment(self, attachment_id: str) -> Attachment | None:
        try:
            path = _path_of(attachment_id)
            return await self.retrying(lambda: self._get(path, [], Attachment))
        except Problem as problem:
            if problem.status != 404:
                raise
        return None

    async def parents(self, query: Query) -> list[str]:
        """The first page of matches, which is enough to tell one from several."""
        found = await self.retrying(lambda: self._get("/parents", query, Parents))
        return [item.parent for item in found.items]

    async def download(self, attachment_id: str, file: BinaryIO | None = None) -> Downloaded:
        """Without `file`, the bytes are only hashed."""

        async def attempt() -> Downloaded:
            sha256 = hashlib.sha256()
            if file is not None and file.tell():
                file.seek(0)
                file.truncate()
            async with self._request("GET", _path_of(attachment_id) + "/content") as reply:
                async for chunk, _ in reply.content.iter_chunks():
                    sha256.update(chunk)
                    if file is not None:
                        file.write(chunk)
                    self._progress.advance(0, size=len(chunk))
                name = reply.content_disposition and reply.content_disposition.filename
                return Downloaded(sha256.hexdigest(), name or None, calls_of(reply, 1))

        return await self.retrying(attempt)

    async def upload(
        self, path: Path, sha256: str, content_type: str | None, fields: Query, key: str, cost: int
    ) -> Uploaded:
        """One attempt, since only the caller can find out whether another is safe."""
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
                created = await decoded(reply, Created)
                self._progress.advance(0, size=size)
                return Uploaded(created.id, "Idempotent-Replayed" in reply.headers)

    async def create_folder(self, parent: str, name: str) -> str:
        async def attempt() -> str:
            body = {"parent": parent, "name": name}
            async with self._request("POST", "/folders", json=body) as reply:
                return (await decoded(reply, Created)).id

        return await self.retrying(attempt)

    async def retrying(self, attempt: Callable[[], Awaitable[T]]) -> T:
        first_seen: dict[str, float] = {}
        attempts = 0
        for number in itertools.count():
            try:
                result = await attempt()
                break
            except Problem as problem:
                backoff = min(_FIRST_PAUSE_SECONDS * 2 ** min(number, 8), _LONGEST_PAUSE_SECONDS)
                pause, now = max(problem.wait, backoff), time.monotonic()
                if problem.code in PATIENCE:
                    waited = now - first_seen.setdefault(problem.code, now)
                    goes_on = waited + pause <= PATIENCE[problem.code]
                else:
                    attempts += 1
                    goes_on = problem.retryable and attempts < _ATTEMPTS
                if not goes_on or problem.code in ("unauthenticated", "vendor_auth_failed"):
                    await self._stop_if_all_would_fail(problem)
                    raise
                await asyncio.sleep(pause)
        self._failures_in_a_row = 0
        return result

    async def _stop_if_all_would_fail(self, problem: Problem) -> None:
        if problem.code in ("unreachable", "unauthenticated", "vendor_auth_failed", "rate_limited"):
            raise Stopped(str(problem))
        self._failures_in_a_row += problem.retryable
        if self._failures_in_a_row >= _FAILURES_BEFORE_PROBE and self._probe:
            self._failures_in_a_row = 0
            try:
                await self._get("/attachments", self._probe, Page)
            except Problem:
                raise Stopped(f"Every request fails. {problem}") from None

    async def _get(self, path: str, query: Query, into: type[T], cost: int = 1) -> T:
        async with self._request("GET", path, query, cost, headers=_FRESH) as reply:
            return await decoded(reply, into)

    @asynccontextmanager
    async def _request(
        self, method: str, path: str, query: Query | None = None, cost: int = 1, **options: Any
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        if cost and self.calls + cost > self._max_calls:
            raise Stopped(f"--max-calls {self._max_calls} is reached.", ExitCode.OUT_OF_CALLS)
        self.calls += cost
        url = self._base + path + (f"?{urlencode(query, quote_via=quote)}" if query else "")
        try:
            async with self._session.request(
                method, URL(url, encoded=True), allow_redirects=False, **options
            ) as reply:
                self.calls += calls_of(reply, cost) - cost
                if reply.status >= 300:
                    raise await problem_of(reply)
                yield reply
        except (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError) as error:
            self.calls -= cost
            number = error.errno if type(error) is aiohttp.ClientConnectorError else None
            cause = os.strerror(number) if number else error
            detail = f"The gateway at {self.url} cannot be reached ({cause})."
            raise Problem("unreachable", detail) from None
        except (aiohttp.ClientError, TimeoutError):
            raise Problem("connection_lost", "The transfer broke off.") from None


def _path_of(attachment_id: str) -> str:
    return f"/attachments/{quote(attachment_id, safe='')}"


def _checked_url(text: str) -> str:
    with suppress(ValueError):
        url = URL(text)
        if url.scheme in ("http", "https") and url.host and not (url.user or url.query_string):
            return str(url.with_fragment(None)).rstrip("/")
    raise BadInput("--url must be the gateway's address, such as http://127.0.0.1:8080.")


def _header_from(variable: str) -> str:
    value = os.environ.get(variable, "").strip()
    if not value.isprintable():
        raise BadInput(f"{variable} has a control character.")
    return value
