"""Bounds how many transfers run at once."""

from adapters.errors import Unavailable


class ConcurrencyLimit:
    def __init__(self, limit: int, owner: str) -> None:
        self.active = 0
        self.limit = limit
        self._owner = owner

    def require_capacity(self) -> None:
        if self.active >= self.limit:
            detail = f"{self._owner} already has {self.limit} transfers, its `max_transfers`."
            raise Unavailable(detail, retry_after=1)
