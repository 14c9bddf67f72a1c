"""Chains several listings, such as one for each parent, into one that can be resumed."""

from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import aclosing

from msgspec.structs import replace

from adapters.concurrent_reads import ConcurrentReads
from adapters.model import Position, Row

RowsFrom = Callable[[Position], AsyncGenerator[Row, None]]

_LISTINGS_AHEAD = 5


def head(position: Position) -> int:
    """Return the position's first number, or 0 for the empty position at the beginning."""
    return position[0] if position else 0


async def chain(
    scans: Sequence[RowsFrom], start: Position, reads: ConcurrentReads | None = None
) -> AsyncGenerator[Row, None]:
    """Yield the listings' rows in order. Each position starts with the number of its listing."""

    async def numbered(number: int) -> AsyncGenerator[Row, None]:
        async with aclosing(scans[number](start[1:] if number == head(start) else ())) as rows:
            async for row in rows:
                yield replace(row, position=(number, *row.position))

    reads = reads or ConcurrentReads()
    sources = [numbered(number) for number in range(head(start), len(scans))]
    # A listing that is resumed in the middle is long, and the reader may stop inside it again. So
    # the listings after it are not prefetched.
    for group in (sources[:1], sources[1:]) if start[1:] else (sources,):
        async with aclosing(reads.chain(group, lambda: _LISTINGS_AHEAD)) as rows:
            async for row in rows:
                yield row
