"""Calls to Bullhorn's REST API under the connection's session."""

from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from yarl import URL

from adapters.bullhorn.wire import Entity, Many, One, translate
from adapters.model import Content
from adapters.sessions import Session, Sessions
from adapters.transport.call import Call, Effect, Query, make_url
from adapters.transport.client import Transport

T = TypeVar("T")

_ANY_FILE: Query = {"fields": "id", "start": 0, "count": 1}


class BullhornApi:
    def __init__(self, transport: Transport, sessions: Sessions) -> None:
        self.transport = transport
        self._sessions = sessions

    async def read(self, operation: str, path: str, query: Query, into: type[T]) -> T:
        value, _ = await self.call(
            lambda call: self.transport.fetch_json(call, into), operation, "GET", path, query
        )
        return value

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
        await self.read("list", f"entity/{parent}/fileAttachments", _ANY_FILE, Many)

    async def call(
        self,
        send: Callable[[Call], Awaitable[T]],
        operation: str,
        method: str,
        path: str,
        query: Query | None = None,
        body: Content | None = None,
        headers: dict[str, str] | None = None,
    ) -> T:
        def with_session(session: Session) -> Awaitable[T]:
            return send(
                Call(
                    operation,
                    method,
                    make_url(session.api_url or "", f"/{path}", query),
                    translate,
                    Effect.READ if method == "GET" else Effect.WRITE,
                    headers=headers or {},
                    body=body,
                    secret_headers={"BhRestToken": session.token},
                    is_api=_is_rest_url,
                )
            )

        return await self._sessions.run(with_session)


def _is_rest_url(url: URL) -> bool:
    """Another data centre, as opposed to a storage host."""
    return "/rest-services/" in url.path
