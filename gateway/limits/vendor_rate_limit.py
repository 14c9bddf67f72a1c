"""Enforces a connection's `rate_limit` across all replicas."""

import asyncio

from adapters.errors import RateLimited
from gateway.limits import signed_urls
from gateway.limits.low_priority import LowPriorityRequest, low_priority_request
from gateway.store.contract import Store, StoreUnavailable, make_key

# A low-priority call reserves a start only if it is at most this far away. This covers a round trip
# to Redis, so no gap goes unused, and it delays other calls by at most this plus one interval.
_LOW_PRIORITY_LEAD_SECONDS = 0.02


class SharedPacer:
    def __init__(self, store: Store, connection: str, rate: float, max_wait: float) -> None:
        self._store = store
        self._key = make_key(connection, "pace")
        self._rate = rate
        self._max_wait = max_wait
        self._low_priority_queue = asyncio.Lock()

    async def backlog(self) -> float:
        """Return the seconds that a call would queue now, without reserving a start."""
        return await self._reserve(0, 0)

    async def wait_for_turn(self) -> None:
        if request := low_priority_request.get():
            if self._rate:
                await self._wait_for_gap(request)
            request.calls += 1
        elif not self._rate:
            return
        elif signed_urls.current_url.get() is None:
            await self._wait_in_queue()
        else:  # anyone can use a signed URL, so only one such call at a time may join the queue
            async with signed_urls.limit_concurrency(self, each=1, together=1):
                await self._wait_in_queue()

    async def _wait_in_queue(self) -> None:
        wait = await self._reserve(1 / self._rate, self._max_wait)
        if wait > self._max_wait:
            detail = f"The connection's `rate_limit` of {self._rate:g} calls a second is used up."
            raise RateLimited(detail, retry_after=wait)
        if wait:
            await asyncio.sleep(wait)

    async def _wait_for_gap(self, request: LowPriorityRequest) -> None:
        lead = _LOW_PRIORITY_LEAD_SECONDS
        try:
            async with asyncio.timeout(max(self._max_wait, 1)), self._low_priority_queue:
                while (wait := await self._reserve(1 / self._rate, lead)) > lead:  # noqa: ASYNC110
                    await asyncio.sleep(wait - 0.9 * lead)
        except TimeoutError:
            if not request.calls:
                detail = "Others use the whole `rate_limit`, and this one has low `Priority`."
                raise RateLimited(detail, retry_after=1) from None
            await self._wait_in_queue()  # the request may hold a lock that others wait for
        else:
            await asyncio.sleep(wait)

    async def _reserve(self, interval: float, max_wait: float) -> float:
        try:
            return await self._store.reserve(self._key, interval, max_wait)
        except StoreUnavailable:
            return await self._store.fallback.reserve(self._key, interval, max_wait)
