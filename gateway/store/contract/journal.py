"""An append-only log of bounded age and size, which holds a connection's events."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

PAGE_BYTES = 1 << 20  # a read stops once it has this much


class Position(NamedTuple):
    """The point just after an entry. The epoch rises whenever entries may have been lost."""

    epoch: int
    millisecond: int
    number: int

    def precedes(self, other: "Position") -> bool:
        """In the order of the entries, which goes on through all epochs."""
        return self[1:] < other[1:]


class Record(NamedTuple):
    number: int  # rising among one writer's records
    time: int  # in microseconds on the store's clock; never after its writer's lock ran out
    subjects: tuple[str, str]  # 16 characters each; records that share one must keep their order
    body: bytes


class Entry(NamedTuple):
    position: Position
    body: bytes


class Page(NamedTuple):
    entries: list[Entry]
    floor: Position  # just before the oldest entry kept
    end: Position  # of the whole journal
    gap: bool  # something after the position that was asked for is gone
    complete: bool = True  # false while late records have yet to enter

    @property
    def reached(self) -> Position:
        return self.entries[-1].position if self.entries else self.end


class Journal(Protocol):
    """Every method may raise StoreUnavailable."""

    async def append(self, records: Sequence[Record], *, late: bool, after_loss: bool) -> Position:
        """Add each record once, however often it is offered, and return the end.

        `late` records waited out a failure, as other writers' may have. `after_loss` says that
        earlier ones were given up. A record is refused if another replica has added one with the
        same subject since its `time`. That ends the epoch, unless no reader has missed anything.
        """

    async def read(self, after: Position | None, limit: int) -> Page:
        """Without a position, from the oldest entry. A limit of 0 only finds the end."""

    async def seek(self, millisecond: int) -> Position | None:
        """The position before all entries from this time on. None if one of them was dropped."""

    async def await_entries(self, after: Position, patience: float) -> bool:
        """False if none came within `patience` seconds."""

    async def rewrite(self, edit: Callable[[bytes], bytes]) -> None:
        """Edit every entry's body, and leave no trace of the old one. All positions stay valid.

        Of two rewrites at once, one may fail.
        """

    async def maintain(self, *, behind: bool) -> bool:
        """Drop old entries and let late ones in. True if it found that entries may be lost.

        `behind` says that this writer has records which it could not append.
        """

    async def until_maintenance_due(self) -> None:
        """Wait for the next call of `maintain`, which is far off while all is well."""

    async def close(self, *, behind: bool) -> None: ...


def trimming_interval(retention: float) -> float:
    """Reads and appends drop old entries too, so this matters only for an idle journal."""
    return min(max(retention / 100, 1), 3600)
