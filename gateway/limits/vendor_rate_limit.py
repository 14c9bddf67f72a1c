"""Holds a connection's `rate_limit` for all replicas together."""

import asyncio

from adapters.errors import RateLimited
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
        try:
            wait = await self._store.reserve(self._key, 1 / self._rate, self._max_wait)
        except StoreUnavailable:
            wait = await self._store.fallback.reserve(self._key, 1 / self._rate, self._max_wait)
        if wait > self._max_wait:
            detail = f"The connection's `rate_limit` of {self._rate:g} calls a second is used up."
            raise RateLimited(detail, retry_after=wait)
        if wait:
            await asyncio.sleep(wait)
