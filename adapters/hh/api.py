"""Calls to hh.ru's API under one applicant's token."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import TypeVar

from adapters.concurrent_reads import ConcurrentReads
from adapters.hh import wire
from adapters.hh.auth import agent_headers
from adapters.hh.settings import HhSettings
from adapters.model import Content
from adapters.sessions import Session, Sessions
from adapters.transport.call import Call, Effect, Query, make_url
from adapters.transport.client import Transport

T = TypeVar("T")


class HhApi:
    def __init__(
        self,
        settings: HhSettings,
        transport: Transport,
        sessions: Sessions,
        concurrent_reads: ConcurrentReads | None = None,
    ) -> None:
        self._settings = settings
        self.transport = transport
        self._concurrent_reads = concurrent_reads or ConcurrentReads(settings.rate_limit)
        self._sessions = sessions

    async def read(self, operation: str, path: str, into: type[T], query: Query | None = None) -> T:
        value, _ = await self.call(
            lambda call: self.transport.fetch_json(call, into), operation, "GET", path, query=query
        )
        return value

    async def call(
        self,
        send: Callable[[Call], Awaitable[T]],
        operation: str,
        method: str,
        path: str,
        body: bytes | Content | None = None,
        headers: dict[str, str] | None = None,
        query: Query | None = None,
    ) -> T:
        site = {"host": self._settings.host, "locale": self._settings.locale}
        url = make_url(self._settings.base_url, path, {**(query or {}), **site})

        def with_session(session: Session) -> Awaitable[T]:
            return send(
                Call(
                    operation,
                    method,
                    url,
                    partial(wire.translate, reading=method == "GET"),
                    Effect.READ if method == "GET" else Effect.WRITE,
                    headers=agent_headers(self._settings) | (headers or {}),
                    body=body,
                    secret_headers={"Authorization": f"Bearer {session.token}"},
                )
            )

        run = partial(self._sessions.run, with_session)
        return await (self._concurrent_reads.run_with_retry(run) if method == "GET" else run())
