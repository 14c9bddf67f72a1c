"""Calls to 4hse's API, under a token or an API key."""

import itertools
from collections.abc import AsyncGenerator, Awaitable, Callable
from dataclasses import replace
from typing import Any, TypeVar

import msgspec

from adapters.contract import Context
from adapters.errors import TokenRejected, VendorAuthFailed
from adapters.fourhse import auth, wire
from adapters.fourhse.settings import FourHseSettings
from adapters.model import Content
from adapters.transport.call import Call, Effect, Query, Reply, make_url

T = TypeVar("T")

_PAGE_SIZE = 100
_JSON = "application/json"


class FourHseApi:
    def __init__(self, settings: FourHseSettings, context: Context) -> None:
        self.transport = context.transport
        self._base_url = settings.base_url.rstrip("/").removesuffix("/v2") + "/v2"
        self._api_key = settings.api_key or ""
        self._sessions = None
        if not self._api_key:
            self._sessions = context.sessions(auth.sign_in(settings, context.transport))

    def prepare(
        self,
        operation: str,
        method: str,
        path: str,
        query: Query | None = None,
        *,
        effect: Effect = Effect.READ,
        json: object = None,
        body: bytes | Content | None = None,
        headers: dict[str, str] | None = None,
    ) -> Call:
        if json is not None:
            body, headers = msgspec.json.encode(json), {"Content-Type": _JSON}
        url = make_url(self._base_url, path, query)
        # `view` gives the record for exactly this Accept. Downloads replace it with `*/*`.
        headers = {"Accept": _JSON, **(headers or {})}
        return Call(operation, method, url, wire.translate, effect, headers, body)

    async def send(self, call: Call, send: Callable[[Call], Awaitable[T]]) -> T:
        if self._sessions is not None:
            return await self._sessions.run(
                lambda session: send(
                    replace(call, secret_headers={"Authorization": f"Bearer {session.token}"})
                ),
                fresh=call.stream is not None and not call.stream.replayable,
            )
        try:
            return await send(replace(call, secret_query={"access-token": self._api_key}))
        except TokenRejected as error:
            detail = "4hse refuses the API key. Check `api_key`."
            raise VendorAuthFailed(detail, error.vendor) from None

    async def fetch(self, call: Call, into: type[T]) -> tuple[T, Reply]:
        return await self.send(call, lambda call: self.transport.fetch_json(call, into))

    async def confirm(self, call: Call) -> Reply:
        return await self.send(call, self.transport.confirm)

    async def pages(
        self,
        operation: str,
        path: str,
        body: dict[str, Any],
        into: type[list[T]],
        first: int = 1,
        query: Query | None = None,
    ) -> AsyncGenerator[tuple[int, list[T]], None]:
        """Yield an index's pages with their numbers.

        Past the end, 4hse may repeat the last page, and its headers may be missing.
        """
        previous: list[T] = []
        for number in itertools.count(max(first, 1)):
            paging = {"page": number, "per-page": _PAGE_SIZE, "sort": "attachment_path"}
            call = self.prepare(operation, "POST", path, query, json=body | paging)
            items, reply = await self.fetch(call, into)
            served = _number(reply, "X-Pagination-Current-Page") or number
            if not items or items == previous or (previous and served < number):
                return
            yield served, [item for item in items if item not in previous]
            last = _number(reply, "X-Pagination-Page-Count")
            if last is not None and served >= last:
                return
            previous = items


def _number(reply: Reply, header: str) -> int | None:
    text = reply.headers.get(header, "")
    return int(text) if text.isdecimal() else None
