"""Gets records into a journal in their order, through any outage."""

import asyncio
from collections import deque
from collections.abc import Iterable
from itertools import islice

import structlog

from gateway.store.contract import StoreUnavailable
from gateway.store.contract.journal import PAGE_BYTES, Journal, Record
from gateway.supervisor import Supervisor, stop_task

log = structlog.get_logger()

_BATCH_RECORDS = 500
_MAX_WAITING_BYTES = 8 << 20
_RETRY_SECONDS = 0.1
_LAST_CHANCE_SECONDS = 2


class JournalWriter:
    def __init__(self, journal: Journal, connection: str, tasks: Supervisor) -> None:
        self._tasks = tasks
        self._journal = journal
        self._connection = connection
        self._waiting: deque[Record] = deque()
        self._waiting_bytes = 0
        self._last_number = 0
        self._last_late_number = 0
        self._failing = False
        self._dropped = 0
        self._progress = asyncio.Event()
        self._sender: asyncio.Task[None] | None = None

    @property
    def behind(self) -> bool:
        """Whether records whose writers did not wait for them are still only in memory."""
        return bool(self._waiting) and self._waiting[0].number <= self._last_late_number

    async def write(self, items: Iterable[tuple[tuple[str, str], bytes]], time: float) -> None:
        """Return once these subjects and bodies are stored, or are known to have to wait."""
        for microsecond, (subjects, body) in enumerate(items, start=int(time * 1e6)):
            self._last_number += 1
            self._waiting.append(Record(self._last_number, microsecond, subjects, body))
            self._waiting_bytes += len(body)
        if self._sender is None or self._sender.done():
            self._sender = self._tasks.start("feed_writer", self._deliver)
        own_last = self._last_number
        while not self._failing and self._waiting and self._waiting[0].number <= own_last:
            await self._progress.wait()
        if self._failing:
            self._last_late_number = self._last_number
            self._shed()

    async def close(self) -> None:
        await stop_task(self._sender, _LAST_CHANCE_SECONDS)
        if self._waiting:
            self._last_late_number = self._last_number
            log.error("events lost", connection=self._connection, count=len(self._waiting))

    async def _deliver(self) -> None:
        while self._waiting:
            batch, dropped = self._next_batch(), self._dropped
            try:
                await self._journal.append(batch, late=self.behind, after_loss=bool(dropped))
            except Exception as error:  # whatever it is, writers must not wait for ever
                if not self._failing:
                    cause = error.detail if isinstance(error, StoreUnavailable) else type(error)
                    log.warning("events wait", connection=self._connection, cause=str(cause))
                self._failing, self._last_late_number = True, self._last_number
                self._report_progress()
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            self._failing = False
            self._dropped -= dropped
            while self._waiting and self._waiting[0].number <= batch[-1].number:
                self._pop()
            self._report_progress()

    def _next_batch(self) -> list[Record]:
        batch, size = [], 0
        for record in islice(self._waiting, _BATCH_RECORDS):
            batch.append(record)
            size += len(record.body)
            if size >= PAGE_BYTES:
                break
        return batch

    def _shed(self) -> None:
        while self._waiting_bytes > _MAX_WAITING_BYTES and len(self._waiting) > 1:
            if not self._dropped:
                log.error("events lost", connection=self._connection)
            self._dropped += 1
            self._pop()

    def _pop(self) -> None:
        self._waiting_bytes -= len(self._waiting.popleft().body)

    def _report_progress(self) -> None:
        self._progress.set()
        self._progress.clear()
