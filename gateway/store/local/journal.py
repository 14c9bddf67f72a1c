"""The journal of a single process, in SQLite, so that it survives a restart."""

import asyncio
import sqlite3
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import astuple, dataclass
from functools import partial
from typing import TypeVar

from gateway.store.contract import StoreUnavailable
from gateway.store.contract.journal import (
    PAGE_BYTES,
    JournalEntry,
    JournalPage,
    JournalPosition,
    JournalRecord,
    trimming_interval,
)
from gateway.store.local.loss_marker import LossMarker
from gateway.store.local.state_dir import StateDir

T = TypeVar("T")

# This is a stored format, so a different layout needs new table names.
_SCHEMA = """
PRAGMA journal_mode = WAL;
CREATE TABLE IF NOT EXISTS entries_v1 (number INTEGER PRIMARY KEY, millisecond, body);
CREATE TABLE IF NOT EXISTS head_v1 (only INTEGER PRIMARY KEY, epoch, floor, last, bytes);
CREATE TABLE IF NOT EXISTS last_dropped_v1 (only INTEGER PRIMARY KEY, millisecond);
"""


@dataclass
class _Head:
    """The journal's bookkeeping, which is the single row of `head_v1`."""

    epoch: int
    floor: int = 0  # the number of the last entry dropped
    last: int = 0
    size: int = 0

    def position(self, number: int) -> JournalPosition:
        return JournalPosition(self.epoch, 0, number)


class LocalJournal:
    """Runs all database work in one thread of its own, with one transaction for each call."""

    def __init__(self, files: StateDir, key: str, retention: float, max_bytes: int) -> None:
        self._files = files
        self._path = files.path_of(key)
        self._loss_marker = LossMarker(self._path)
        self._retention = retention * 1000
        self._max_bytes = max_bytes
        self._thread = ThreadPoolExecutor(1)
        self._database: sqlite3.Connection | None = None
        self._end = JournalPosition(0, 0, 0)
        self._grown = asyncio.Condition()
        self._found_loss = False
        self._last_append_failed = False
        self._failed = asyncio.Event()  # set until the writer has caught up after a failure

    async def append(
        self, records: Sequence[JournalRecord], *, late: bool, after_loss: bool
    ) -> JournalPosition:
        try:
            end = await self._run(partial(self._append, records, after_loss))
        except StoreUnavailable:
            self._files.note_failure()
            self._last_append_failed = True
            self._failed.set()
            await self._in_thread(self._loss_marker.set)
            raise
        self._last_append_failed = False
        async with self._grown:
            self._end = end
            self._grown.notify_all()
        return end

    async def read(self, after: JournalPosition | None, limit: int) -> JournalPage:
        return await self._run(partial(self._read, after, limit))

    async def seek(self, millisecond: int) -> JournalPosition | None:
        return await self._run(partial(self._seek, millisecond))

    async def await_entries(self, after: JournalPosition, timeout: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout), self._grown:
                await self._grown.wait_for(lambda: self._end > after)
        return self._end > after

    async def rewrite(self, edit: Callable[[bytes], bytes]) -> None:
        await self._run(partial(self._rewrite, edit))

    async def maintain(self, *, behind: bool) -> bool:
        await self._run(self._trim)
        await self._note_caught_up(behind)
        lost, self._found_loss = self._found_loss, False
        return lost

    async def until_maintenance_due(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(trimming_interval(self._retention / 1000) - 1):
                await self._failed.wait()
        await asyncio.sleep(1)

    async def close(self, *, behind: bool) -> None:
        await self._note_caught_up(behind)
        await self._in_thread(self._disconnect)
        self._thread.shutdown()

    async def _note_caught_up(self, behind: bool) -> None:
        if self._failed.is_set() and not (behind or self._last_append_failed):
            self._failed.clear()
            await self._in_thread(self._loss_marker.clear)

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self._thread.submit(work))

    async def _run(self, work: Callable[[sqlite3.Connection, _Head], T]) -> T:
        try:
            return await self._in_thread(partial(self._transact, work))
        except (sqlite3.Error, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise StoreUnavailable(f"`state_dir` cannot keep the events: {cause}.") from None

    def _transact(self, work: Callable[[sqlite3.Connection, _Head], T]) -> T:
        inherited_loss = self._loss_marker.is_inherited()
        with self._connect() as database:
            database.execute("BEGIN IMMEDIATE")
            saved = database.execute("SELECT epoch, floor, last, bytes FROM head_v1").fetchone()
            head = _Head(*saved) if saved else _first_head()
            head.epoch += inherited_loss
            result = work(database, head)
            if astuple(head) != saved:
                database.execute("REPLACE INTO head_v1 VALUES (1, ?, ?, ?, ?)", astuple(head))
        if inherited_loss:
            self._found_loss = True
            self._loss_marker.acknowledge()
        return result

    def _append(
        self,
        records: Sequence[JournalRecord],
        after_loss: bool,
        database: sqlite3.Connection,
        head: _Head,
    ) -> JournalPosition:
        head.epoch += after_loss
        for record in records:
            head.last += 1
            head.size += len(record.body)
            row = (head.last, _now(), record.body)
            database.execute("INSERT INTO entries_v1 VALUES (?, ?, ?)", row)
        self._trim(database, head)
        return head.position(head.last)

    def _read(
        self, after: JournalPosition | None, limit: int, database: sqlite3.Connection, head: _Head
    ) -> JournalPage:
        self._trim(database, head)
        floor, end = head.position(head.floor), head.position(head.last)
        query = "SELECT number, body FROM entries_v1 WHERE number > ? ORDER BY number LIMIT ?"
        entries, size = list[JournalEntry](), 0
        with closing(database.execute(query, (after.number if after else 0, limit))) as rows:
            while size < PAGE_BYTES and (row := rows.fetchone()):
                entries.append(JournalEntry(head.position(row[0]), row[1]))
                size += len(row[1])
        return JournalPage(entries, floor, end, gap=after is not None and not floor <= after <= end)

    def _seek(
        self, millisecond: int, database: sqlite3.Connection, head: _Head
    ) -> JournalPosition | None:
        self._trim(database, head)
        dropped = database.execute("SELECT millisecond FROM last_dropped_v1").fetchone()
        if dropped and dropped[0] >= millisecond:
            return None
        query = "SELECT number FROM entries_v1 WHERE millisecond < ? ORDER BY number DESC LIMIT 1"
        before = database.execute(query, (millisecond,)).fetchone()
        return head.position(before[0] if before else head.floor)

    def _rewrite(
        self, edit: Callable[[bytes], bytes], database: sqlite3.Connection, head: _Head
    ) -> None:
        database.create_function("edit", 1, edit, deterministic=True)
        database.execute("UPDATE entries_v1 SET body = edit(body) WHERE body != edit(body)")
        head.size = sum(size for (size,) in database.execute("SELECT length(body) FROM entries_v1"))
        database.execute("UPDATE head_v1 SET bytes = ?", (head.size,))
        # The old bodies are still in the file's free pages, and in the write-ahead log.
        for statement in ("COMMIT", "VACUUM", "PRAGMA wal_checkpoint(TRUNCATE)", "BEGIN IMMEDIATE"):
            database.execute(statement).fetchall()

    def _trim(self, database: sqlite3.Connection, head: _Head) -> None:
        query = "SELECT number, millisecond, length(body) FROM entries_v1 ORDER BY number"
        with closing(database.execute(query)) as rows:
            for number, millisecond, size in rows:
                fits = head.size <= self._max_bytes or number == head.last
                if fits and _now() - millisecond <= self._retention:
                    break
                head.floor, head.size = number, head.size - size
        database.execute(
            "REPLACE INTO last_dropped_v1 SELECT 1, millisecond FROM entries_v1 WHERE number = ?",
            (head.floor,),
        )
        database.execute("DELETE FROM entries_v1 WHERE number <= ?", (head.floor,))

    def _connect(self) -> sqlite3.Connection:
        if self._database is None:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._path.touch(mode=0o600)
            database = sqlite3.connect(self._path, isolation_level=None)
            database.executescript(_SCHEMA)
            self._database = database
            self._loss_marker.prepare()
        return self._database

    def _disconnect(self) -> None:
        if self._database is not None:
            self._database.close()


def _first_head() -> _Head:
    """Start numbering at the time in microseconds, above the numbers of any earlier file."""
    now = _now()
    return _Head(now, now * 1000, now * 1000)


def _now() -> int:
    return time.time_ns() // 1_000_000
