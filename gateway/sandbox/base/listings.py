"""Caches sorted listings, so that paging does not sort them again for each page."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Item = TypeVar("Item")

KEPT_LISTINGS = 64


class ListingCache(Generic[Item]):
    def __init__(self) -> None:
        self._listings: dict[Hashable, list[Item]] = {}

    def get(self, query: Hashable, build: Callable[[], list[Item]]) -> list[Item]:
        if query not in self._listings:
            if len(self._listings) >= KEPT_LISTINGS:
                del self._listings[next(iter(self._listings))]
            self._listings[query] = build()
        return self._listings[query]

    def clear(self) -> None:
        self._listings.clear()
