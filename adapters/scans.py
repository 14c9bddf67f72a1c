"""Helpers for `Adapter.scan`."""

from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import aclosing

from adapters.model import Position, Row

Scan = Callable[[Position], AsyncGenerator[Row, None]]


def head(position: Position) -> int:
    return position[0] if position else 0


async def chain(scans: Sequence[Scan], start: Position) -> AsyncGenerator[Row, None]:
    """Run scans one after another. Each position starts with the number of its scan."""
    for number in range(head(start), len(scans)):
        inner_start = start[1:] if number == head(start) else ()
        async with aclosing(scans[number](inner_start)) as rows:
            async for row in rows:
                yield Row((number, *row.position), row.attachment, row.ends_reply)
