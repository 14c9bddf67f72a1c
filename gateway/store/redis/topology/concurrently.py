"""Runs one step on several servers."""

import asyncio
from collections.abc import Awaitable, Iterable
from typing import TypeVar

T = TypeVar("T")


async def each_of(steps: Iterable[Awaitable[T]]) -> list[T]:
    """Side by side, and each to its end even if another fails."""
    results = []
    for outcome in await asyncio.gather(*steps, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
        results.append(outcome)
    return results
