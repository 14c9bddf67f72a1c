"""Calls to 4hse's API, under a token or an API key."""

import itertools
import math
from collections.abc import AsyncGenerator, Awaitable, Callable
from dataclasses import replace
from typing import Any, TypeVar, get_args

import msgspec

from adapters.concurrent_reads import ConcurrentReads
from adapters.contract import Context
from adapters.errors import TokenRejected, VendorAuthFailed, VendorMisbehaved
from adapters.fourhse import auth, previews, wire
from adapters.fourhse.settings import FourHseSettings
from adapters.model import Content
from adapters.transport.call import Call, Effect, Query, Reply, decode_json, make_url

T = TypeVar("T")

_PAGE_SIZE = 100
_JSON = "application/json"


class IndexPage(list[T]):
    """The records of one reply from an index."""

    is_last = False  # true if no further call is needed to find the end
    has_unreadable = False  # true if records that could not be decoded were left out


class FourHseApi:
    def __init__(self, settings: FourHseSettings, context: Context) -> None:
        self.transport = context.transport
        self.concurrent_reads = ConcurrentReads(settings.rate_limit)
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
        def send() -> Awaitable[tuple[T, Reply]]:
            return self.send(call, lambda call: self.transport.fetch_json(call, into))

        return await (
            self.concurrent_reads.run_with_retry(send) if call.effect is Effect.READ else send()
        )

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
    ) -> AsyncGenerator[tuple[int, IndexPage[T]], None]:
        """Yield an index's pages with their numbers.

        Past the end, 4hse may repeat the last page, and its headers may be missing.
        """

        async def read(number: int) -> tuple[list[msgspec.Raw], Reply]:
            paging = {"page": number, "per-page": _PAGE_SIZE, "sort": "attachment_path"}
            call = self.prepare(operation, "POST", path, query, json=body | paging)
            return await self.fetch(call, list[msgspec.Raw])

        first, previous, seen, total = max(first, 1), list[msgspec.Raw](), set[int](), None
        for number in itertools.count(first):
            items, reply = await read(number)
            served = _int_header(reply, "X-Pagination-Current-Page") or number
            past_the_end = not items or items == previous or bool(previous and served < number)
            # If the total has dropped, deletes may have moved unread records to earlier pages.
            before, total = total, _int_header(reply, "X-Pagination-Total-Count")
            pages_back = math.ceil((before - total) / len(previous)) if before and total else 0
            earlier = [(await read(n))[0] for n in range(max(number - pages_back, first), number)]
            # Pages may overlap, so only the records that no earlier page has yielded are kept.
            by_hash = {
                hash(bytes(item)): item
                for item in itertools.chain(*earlier, () if past_the_end else items)
            }
            unread = [item for key, item in by_hash.items() if key not in seen]
            if past_the_end and not unread:
                return
            seen.update(by_hash)
            page: IndexPage[T] = _decoded(unread, into)
            is_error = previews.is_plain_error(reply.json()) if page.has_unreadable else False
            if is_error or (page.has_unreadable and not page and len(items) > 1):
                raise VendorMisbehaved("4hse's list holds no readable record.", reply.report())
            last = _int_header(reply, "X-Pagination-Page-Count")
            page.is_last = past_the_end or (last is not None and served >= last)
            yield served, page
            if page.is_last:
                return
            previous = items


def _decoded(items: list[msgspec.Raw], into: type[list[T]]) -> IndexPage[T]:
    """Decode each record separately, so that a malformed one does not spoil the page."""
    page, [kind] = IndexPage[T](), get_args(into)
    for item in items:
        try:
            page.append(decode_json(bytes(item), kind))
        except msgspec.DecodeError:
            page.has_unreadable = True
    return page


def _int_header(reply: Reply, header: str) -> int | None:
    text = reply.headers.get(header, "")
    return int(text) if text.isdecimal() else None
