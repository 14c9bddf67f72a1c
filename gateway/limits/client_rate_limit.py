"""Enforces a client's `rate_limit` across all replicas."""

from adapters.errors import RateLimited
from gateway.store.contract import Store, StoreUnavailable, make_key


class ClientRateLimit:
    """Allows a burst of one second's requests. A refused request does not count."""

    def __init__(self, store: Store, client: str, rate: float) -> None:
        self._store = store
        self._key = make_key(f"client:{client}", "rate")
        self._interval = 1 / rate
        self._burst = max(1 - self._interval, 0)  # how many seconds early a request may be
        self._refusal = f"The client {client} is past its `rate_limit` of {rate:g} a second."

    async def admit(self) -> None:
        try:
            ahead = await self._store.reserve(self._key, self._interval, self._burst)
        except StoreUnavailable:
            ahead = await self._store.fallback.reserve(self._key, self._interval, self._burst)
        if ahead > self._burst:
            raise RateLimited(self._refusal, retry_after=ahead - self._burst)
