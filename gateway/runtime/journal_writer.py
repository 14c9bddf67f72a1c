"""Appends a feed's records to its journal in order, and buffers them while the store is down.

`store/outbox.py` also retries failed writes, but one at a time and in any order. This queue keeps
the order, sends batches, and tells the journal of late or dropped records, so that a reader who
missed an event gets an expired cursor.
"""

import asyncio
from collections import deque
from collections.abc import Iterable
from itertools import islice

import structlog

from gateway.store.contract import StoreUnavailable
from gateway.store.contract.journal import PAGE_BYTES, Journal, JournalRecord
from gateway.supervisor import Supervisor, stop_task

log = structlog.get_logger()

_BATCH_RECORDS = 500
_MAX_QUEUED_BYTES = 8 << 20
_RETRY_SECONDS = 0.1
_CLOSE_TIMEOUT_SECONDS = 2


class JournalWriter:
    def __init__(self, journal: Journal, connection: str, tasks: Supervisor) -> None:
        self._tasks = tasks
        self._journal = journal
        self._connection = connection
        self._queue: deque[JournalRecord] = deque()
        self._queued_bytes = 0
        self._last_number = 0
        self._last_late_number = 0  # the newest record that an outage has delayed
        self._failing = False
        self._dropped = 0
        self._progress = asyncio.Event()
        self._sender: asyncio.Task[None] | None = None

    @property
    def behind(self) -> bool:
        """Whether a `write` has returned although its records are still only in memory."""
        return bool(self._queue) and self._queue[0].number <= self._last_late_number

    async def write(self, items: Iterable[tuple[tuple[str, str], bytes]], time: float) -> None:
        """Queue pairs of subjects and body. Return once they are stored or the store has failed."""
        for microsecond, (subjects, body) in enumerate(items, start=int(time * 1e6)):
            self._last_number += 1
            self._queue.append(JournalRecord(self._last_number, microsecond, subjects, body))
            self._queued_bytes += len(body)
        if self._sender is None or self._sender.done():
            self._sender = self._tasks.start("feed_writer", self._flush)
        last_written = self._last_number
        while not self._failing and self._queue and self._queue[0].number <= last_written:
            await self._progress.wait()
        if self._failing:
            self._last_late_number = self._last_number
            self._drop_overflow()

    async def close(self) -> None:
        await stop_task(self._sender, _CLOSE_TIMEOUT_SECONDS)
        if self._queue:
            self._last_late_number = self._last_number
            log.error("events lost", connection=self._connection, count=len(self._queue))

    async def _flush(self) -> None:
        while self._queue:
            batch, dropped = self._next_batch(), self._dropped
            try:
                await self._journal.append(batch, late=self.behind, after_loss=bool(dropped))
            except Exception as error:  # after any error, writers must stop waiting
                if not self._failing:
                    cause = error.detail if isinstance(error, StoreUnavailable) else type(error)
                    log.warning("events wait", connection=self._connection, cause=str(cause))
                self._failing, self._last_late_number = True, self._last_number
                self._wake_writers()
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            self._failing = False
            self._dropped -= dropped
            while self._queue and self._queue[0].number <= batch[-1].number:
                self._pop()
            self._wake_writers()

    def _next_batch(self) -> list[JournalRecord]:
        batch, size = [], 0
        for record in islice(self._queue, _BATCH_RECORDS):
            batch.append(record)
            size += len(record.body)
            if size >= PAGE_BYTES:
                break
        return batch

    def _drop_overflow(self) -> None:
        while self._queued_bytes > _MAX_QUEUED_BYTES and len(self._queue) > 1:
            if not self._dropped:
                log.error("events lost", connection=self._connection)
            self._dropped += 1
            self._pop()

    def _pop(self) -> None:
        self._queued_bytes -= len(self._queue.popleft().body)

    def _wake_writers(self) -> None:
        self._progress.set()
        self._progress.clear()
