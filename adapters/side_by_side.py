"""Runs the independent vendor calls of one request at the same time."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Coroutine, Iterable, Sequence
from itertools import islice
from typing import Any, TypeVar

from adapters.model import Position, Row
from adapters.scans import Scan, head

A = TypeVar("A")
B = TypeVar("B")

_SCANS_AT_ONCE = 6


async def both(first: Coroutine[Any, Any, A], second: Coroutine[Any, Any, B]) -> tuple[A, B]:
    """Fails as if they had run in turn: the first one's error counts, and ends the second."""
    task = asyncio.create_task(second)
    try:
        return await first, await task
    finally:
        await _end([task])


async def chain_ahead(scans: Sequence[Scan], start: Position) -> AsyncGenerator[Row, None]:
    """As `chain`, but the next few scans fetch their first reply while one is being read."""
    waiting = iter(scans[head(start) :])
    begun: deque[tuple[AsyncGenerator[Row, None], asyncio.Task[Row | None]]] = deque()
    inner_start = start[1:]
    try:
        for number in range(head(start), len(scans)):
            # A scan that is resumed is a long one, and may well outlast its reader.
            for scan in islice(waiting, 1 if inner_start else _SCANS_AT_ONCE - len(begun)):
                rows, inner_start = scan(inner_start), ()
                begun.append((rows, asyncio.create_task(_first(rows))))
            rows, first = begun[0]
            row = await first
            while row is not None:
                yield Row((number, *row.position), row.attachment, row.ends_reply)
                row = await anext(rows, None)
            begun.popleft()
    finally:
        await _end(first for _, first in begun)
        for rows, _ in begun:
            await rows.aclose()


async def _first(rows: AsyncGenerator[Row, None]) -> Row | None:
    return await anext(rows, None)


async def _end(tasks: Iterable[asyncio.Task[Any]]) -> None:
    ending = list(tasks)
    for task in ending:
        task.cancel()
    await asyncio.gather(*ending, return_exceptions=True)
