"""Holds a connection's `rate_limit` for all replicas together."""

import asyncio

from adapters.errors import RateLimited
from gateway.limits import signed_urls
from gateway.store.contract import Store, StoreUnavailable, make_key


class SharedPacer:
    def __init__(self, store: Store, connection: str, rate: float, max_wait: float) -> None:
        self._store = store
        self._key = make_key(connection, "pace")
        self._rate = rate
        self._max_wait = max_wait

    async def backlog(self) -> float:
        """The seconds that a call would queue now. Asking reserves nothing."""
        try:
            return await self._store.reserve(self._key, 0, 0)
        except StoreUnavailable:
            return await self._store.fallback.reserve(self._key, 0, 0)

    async def wait_for_turn(self) -> None:
        if not self._rate:
            return
        if signed_urls.current_url.get() is None:
            await self._wait_in_queue()
        else:  # anyone can send these, so they queue one at a time and cannot fill the queue
            async with signed_urls.queued(self, each=1, together=1):
                await self._wait_in_queue()

    async def _wait_in_queue(self) -> None:
        try:
            wait = await self._store.reserve(self._key, 1 / self._rate, self._max_wait)
        except StoreUnavailable:
            wait = await self._store.fallback.reserve(self._key, 1 / self._rate, self._max_wait)
        if wait > self._max_wait:
            detail = f"The connection's `rate_limit` of {self._rate:g} calls a second is used up."
            raise RateLimited(detail, retry_after=wait)
        if wait:
            await asyncio.sleep(wait)
