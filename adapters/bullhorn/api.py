"""Calls to Bullhorn's REST API under the connection's session."""

import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, TypeVar

from yarl import URL

from adapters.bullhorn.wire import Entity, Many, ManyRaw, One, translate
from adapters.concurrent_reads import ConcurrentReads
from adapters.errors import NotFound, TokenRejected, VendorReport
from adapters.feature_detection import ExpiringFlag
from adapters.model import Content
from adapters.sessions import Session, Sessions
from adapters.transport.call import Call, Effect, Query, make_url
from adapters.transport.client import Transport

T = TypeVar("T")

_ONE_FILE_QUERY: Query = {"fields": "id", "start": 0, "count": 1}
_ADDRESS_TRUSTED_SECONDS = 60
_PING_ROUTES: dict[str, Query] = {"ping": {}, "meta/Candidate": {"fields": "id"}}


class BullhornApi:
    def __init__(self, transport: Transport, sessions: Sessions, rate_limit: float = 0) -> None:
        self.transport = transport
        self.concurrent_reads = ConcurrentReads(rate_limit)
        self._sessions = sessions
        self._address_works = ExpiringFlag(_ADDRESS_TRUSTED_SECONDS)

    async def read(self, operation: str, path: str, query: Query, into: type[T]) -> T:
        value, _ = await self.call(
            lambda call: self.transport.fetch_json(call, into), operation, "GET", path, query
        )
        return value

    async def read_list(self, path: str, query: Query, max_bytes: int) -> tuple[ManyRaw, bool]:
        """Return the records, and whether the reply was truncated at `max_bytes`."""
        return await self.call(
            lambda call: self.transport.fetch_list(call, ManyRaw, "data", max_bytes),
            "list",
            "GET",
            path,
            query,
        )

    async def read_record(self, operation: str, path: str, fields: str) -> dict[str, Any]:
        one, reply = await self.call(
            lambda call: self.transport.fetch_json(call, One),
            operation,
            "GET",
            path,
            {"fields": fields},
        )
        return dict(reply.json()) if one.data is None else one.data

    async def require_parent(self, parent: Entity) -> None:
        await self.read("list", f"entity/{parent}/fileAttachments", _ONE_FILE_QUERY, Many)

    async def exists(self, parent: Entity) -> bool:
        async def with_session(session: Session) -> bool:
            call = _call(session, "entity", "GET", f"entity/{parent}", {"fields": "id"})
            try:
                await self.transport.fetch_json(call, One)
            except NotFound as error:
                await self._check_address(session, error)
                return False
            return True

        return await self._sessions.run(with_session)

    async def call(
        self,
        send: Callable[[Call], Awaitable[T]],
        operation: str,
        method: str,
        path: str,
        query: Query | None = None,
        body: bytes | Content | None = None,
        headers: dict[str, str] | None = None,
    ) -> T:
        """Build a call and pass it to `send`, which is usually a method of the transport."""

        async def with_session(session: Session) -> T:
            call = _call(session, operation, method, path, query)
            call.body, call.headers = body, headers or {}
            try:
                result = await send(call)
            except NotFound as error:
                is_new = time.time() - session.issued_at < _ADDRESS_TRUSTED_SECONDS
                if not (is_new or self._address_works):
                    await self._check_address(session, error)
                raise
            self._address_works.set()
            return result

        run = partial(self._sessions.run, with_session)
        return await (self.concurrent_reads.run_with_retry(run) if method == "GET" else run())

    async def _check_address(self, session: Session, error: NotFound) -> None:
        """Raise TokenRejected if the tenant has moved, so that a login finds its new address.

        At an old address every route answers 404, including those that always exist.
        """
        for path, query in _PING_ROUTES.items():
            try:
                await self.transport.fetch(_call(session, "ping", "GET", path, query))
            except NotFound:
                continue
            self._address_works.set()
            return
        detail = "Bullhorn has no API at the address that its login gives."
        raise TokenRejected(detail, error.vendor or VendorReport(404))


def _call(session: Session, operation: str, method: str, path: str, query: Query | None) -> Call:
    return Call(
        operation,
        method,
        make_url(session.api_url or "", f"/{path}", query),
        translate,
        Effect.READ if method == "GET" else Effect.WRITE,
        secret_headers={"BhRestToken": session.token},
        is_api=_is_rest_url,
    )


def _is_rest_url(url: URL) -> bool:
    """Return whether a redirect leads to another data centre, and not to a storage host."""
    return "/rest-services/" in url.path
