"""The journal of a single process, in SQLite, so that it survives a restart."""

import asyncio
import sqlite3
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import astuple, dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from gateway.store.contract import StoreUnavailable
from gateway.store.journal.contract import PAGE_BYTES, Entry, Excerpt, Place, Record

T = TypeVar("T")

# A stored format: another layout needs other table names.
_SCHEMA = """
PRAGMA journal_mode = WAL;
CREATE TABLE IF NOT EXISTS entries_v1 (number INTEGER PRIMARY KEY, millisecond, body);
CREATE TABLE IF NOT EXISTS head_v1 (only INTEGER PRIMARY KEY, epoch, floor, last, bytes);
"""


@dataclass
class _Head:
    epoch: int
    floor: int = 0  # the number of the last entry dropped
    last: int = 0
    size: int = 0

    def place(self, number: int) -> Place:
        return Place(self.epoch, 0, number)


class LocalJournal:
    def __init__(self, path: Path, retention: float, max_bytes: int) -> None:
        self._path = path
        self._retention = retention * 1000
        self._max_bytes = max_bytes
        self._thread = ThreadPoolExecutor(1)
        self._database: sqlite3.Connection | None = None
        self._end = Place(0, 0, 0)
        self._grown = asyncio.Condition()

    async def append(self, records: Sequence[Record], *, late: bool, after_loss: bool) -> Place:
        end = await self._run(partial(self._append, records, after_loss))
        async with self._grown:
            self._end = end
            self._grown.notify_all()
        return end

    async def read(self, after: Place | None, limit: int) -> Excerpt:
        return await self._run(partial(self._read, after, limit))

    async def await_entries(self, after: Place, patience: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(patience), self._grown:
                await self._grown.wait_for(lambda: self._end > after)

    async def tend(self, *, behind: bool) -> bool:
        await self._run(self._trim)
        return False

    async def close(self, *, behind: bool) -> None:
        await asyncio.wrap_future(self._thread.submit(self._disconnect))
        self._thread.shutdown()

    async def _run(self, work: Callable[[sqlite3.Connection, _Head], T]) -> T:
        try:
            return await asyncio.wrap_future(self._thread.submit(self._transact, work))
        except (sqlite3.Error, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise StoreUnavailable(f"`state_dir` cannot keep the events: {cause}.") from None

    def _transact(self, work: Callable[[sqlite3.Connection, _Head], T]) -> T:
        with self._connect() as database:
            database.execute("BEGIN IMMEDIATE")
            saved = database.execute("SELECT epoch, floor, last, bytes FROM head_v1").fetchone()
            head = _Head(*saved) if saved else _first_head()
            result = work(database, head)
            if astuple(head) != saved:
                database.execute("REPLACE INTO head_v1 VALUES (1, ?, ?, ?, ?)", astuple(head))
            return result

    def _append(
        self, records: Sequence[Record], after_loss: bool, database: sqlite3.Connection, head: _Head
    ) -> Place:
        head.epoch += after_loss
        for record in records:
            head.last += 1
            head.size += len(record.body)
            row = (head.last, _now(), record.body)
            database.execute("INSERT INTO entries_v1 VALUES (?, ?, ?)", row)
        self._trim(database, head)
        return head.place(head.last)

    def _read(
        self, after: Place | None, limit: int, database: sqlite3.Connection, head: _Head
    ) -> Excerpt:
        self._trim(database, head)
        floor, end = head.place(head.floor), head.place(head.last)
        query = "SELECT number, body FROM entries_v1 WHERE number > ? ORDER BY number LIMIT ?"
        entries, size = list[Entry](), 0
        with closing(database.execute(query, (after.number if after else 0, limit))) as rows:
            while size < PAGE_BYTES and (row := rows.fetchone()):
                entries.append(Entry(head.place(row[0]), row[1]))
                size += len(row[1])
        return Excerpt(entries, floor, end, gap=after is not None and not floor <= after <= end)

    def _trim(self, database: sqlite3.Connection, head: _Head) -> None:
        query = "SELECT number, millisecond, length(body) FROM entries_v1 ORDER BY number"
        with closing(database.execute(query)) as rows:
            for number, millisecond, size in rows:
                fits = head.size <= self._max_bytes or number == head.last
                if fits and _now() - millisecond <= self._retention:
                    break
                head.floor, head.size = number, head.size - size
        database.execute("DELETE FROM entries_v1 WHERE number <= ?", (head.floor,))

    def _connect(self) -> sqlite3.Connection:
        if self._database is None:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._path.touch(mode=0o600)
            database = sqlite3.connect(self._path, isolation_level=None)
            database.executescript(_SCHEMA)
            self._database = database
        return self._database

    def _disconnect(self) -> None:
        if self._database is not None:
            self._database.close()


def _first_head() -> _Head:
    """Numbers start at the time in microseconds, above those of any file that this replaces."""
    now = _now()
    return _Head(now, now * 1000, now * 1000)


def _now() -> int:
    return time.time_ns() // 1_000_000
