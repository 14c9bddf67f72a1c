"""Bounds how many transfers run at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from adapters.errors import Unavailable


class Places:
    def __init__(self, limit: int, owner: str) -> None:
        self.active = 0
        self._limit = limit
        self._owner = owner

    @contextmanager
    def place(self) -> Iterator[None]:
        if self.active >= self._limit:
            detail = f"{self._owner} already has {self._limit} transfers, its `max_transfers`."
            raise Unavailable(detail, retry_after=1)
        self.active += 1
        try:
            yield
        finally:
            self.active -= 1
