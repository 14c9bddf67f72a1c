"""What the event feed needs of its log."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

PAGE_BYTES = 1 << 20  # a read stops once it has this much


class Place(NamedTuple):
    """The point just after an entry. The epoch rises whenever entries may have been lost."""

    epoch: int
    millisecond: int
    number: int


class Record(NamedTuple):
    time: int  # in microseconds, and rising among one writer's records
    subjects: tuple[str, str]  # 16 characters each; records that share one must keep their order
    body: bytes


class Entry(NamedTuple):
    place: Place
    body: bytes


class Excerpt(NamedTuple):
    entries: list[Entry]
    floor: Place  # just before the oldest entry kept
    end: Place  # of the whole journal
    gap: bool  # something after the place that was asked for is gone
    settled: bool = True  # false while late records wait for their turn

    @property
    def reached(self) -> Place:
        return self.entries[-1].place if self.entries else self.end


class Journal(Protocol):
    """Every method may raise StoreUnavailable."""

    async def append(self, records: Sequence[Record], *, late: bool, after_loss: bool) -> Place:
        """Add each record once, however often it is offered, and return the end.

        `late` records waited out a failure, as other writers' may have. `after_loss` says that
        earlier ones were given up.
        """

    async def read(self, after: Place | None, limit: int) -> Excerpt:
        """Without a place, from the oldest entry. A limit of 0 only finds the end."""

    async def await_entries(self, after: Place, patience: float) -> None: ...

    async def tend(self, *, behind: bool) -> bool:
        """Call it every second. True if it ended the epoch, for a writer that an outage took.

        `behind` says that this writer has records which it could not append.
        """

    async def close(self, *, behind: bool) -> None: ...
