"""The interface of a journal: the bounded, append-only log of a connection's events."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

PAGE_BYTES = 1 << 20  # a read stops once it has collected this much


class JournalPosition(NamedTuple):
    """The point just after an entry. The epoch rises whenever entries may have been lost."""

    epoch: int
    millisecond: int
    number: int

    def precedes(self, other: "JournalPosition") -> bool:
        """Compare by the order of the entries, which continues across epochs."""
        return self[1:] < other[1:]


class JournalRecord(NamedTuple):
    """What a writer appends to a journal."""

    number: int  # rises with each record of one writer
    time: int  # in microseconds on the store's clock; never after its writer's lock expired
    subjects: tuple[str, str]  # 16 characters each; records that share one must keep their order
    body: bytes


class JournalEntry(NamedTuple):
    """What a reader gets from a journal."""

    position: JournalPosition
    body: bytes


class JournalPage(NamedTuple):
    """The result of one read."""

    entries: list[JournalEntry]
    floor: JournalPosition  # just before the oldest entry kept
    end: JournalPosition  # the end of the whole journal
    gap: bool  # whether entries after the requested position may be lost
    complete: bool = True  # false while late records may still be inserted

    @property
    def reached(self) -> JournalPosition:
        """The position from which to continue reading."""
        return self.entries[-1].position if self.entries else self.end


class Journal(Protocol):
    """Every method may raise StoreUnavailable."""

    async def append(
        self, records: Sequence[JournalRecord], *, late: bool, after_loss: bool
    ) -> JournalPosition:
        """Add each record once, however often it is offered, and return the journal's end.

        `late` says that the records were delayed by a failure, which may have delayed other
        writers' records too. `after_loss` says that the writer has dropped earlier records.

        A record is refused if another replica has added one with the same subject since the
        record's `time`. A refusal starts a new epoch, unless readers lose no information by it.
        """

    async def read(self, after: JournalPosition | None, limit: int) -> JournalPage:
        """Read on from `after`, or from the oldest entry. A limit of 0 only finds the end."""

    async def seek(self, millisecond: int) -> JournalPosition | None:
        """Return the position before the entries from this time on, or None if any is gone."""

    async def await_entries(self, after: JournalPosition, timeout: float) -> bool:
        """Wait for an entry after this position. Return False if none arrives in time."""

    async def rewrite(self, edit: Callable[[bytes], bytes]) -> None:
        """Edit every entry's body, and leave no trace of the old one. All positions stay valid.

        If two rewrites run at once, one of them may fail.
        """

    async def maintain(self, *, behind: bool) -> bool:
        """Drop old entries and insert late ones. Return True if entries may have been lost.

        `behind` says that this writer has records which it could not append.
        """

    async def until_maintenance_due(self) -> None:
        """Wait until `maintain` should be called again. Without failures, that is rare."""

    async def close(self, *, behind: bool) -> None: ...


def trimming_interval(retention: float) -> float:
    """Return how often to trim an idle journal. Reads and appends trim a busy one."""
    return min(max(retention / 100, 1), 3600)
