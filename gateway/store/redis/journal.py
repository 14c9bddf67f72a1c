"""Implements the journal as a Redis stream. `journal_scripts.py` has the Lua and the format."""

import asyncio
import math
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import structlog

from gateway.store.contract import StoreUnavailable
from gateway.store.contract.journal import (
    JournalEntry,
    JournalPage,
    JournalPosition,
    JournalRecord,
    trimming_interval,
)
from gateway.store.redis import journal_scripts

if TYPE_CHECKING:
    from gateway.store.redis.store import RedisStore

log = structlog.get_logger()

_CLOSE_TIMEOUT_SECONDS = 1
_WAKE_UP_SECONDS = 1.9  # every replica has reported this long after a recheck request
_IDLE_AFTER_SECONDS = 2.5
_ENTRIES_PER_COPY = 500
_START = JournalPosition(0, 0, 0)


class RedisJournal:
    """Every script gets the furthest position seen so far, so it can tell if Redis lost entries."""

    def __init__(self, store: "RedisStore", key: str, retention: float, max_bytes: int) -> None:
        self._store = store
        self._stream = key
        self._writer = secrets.token_hex(8)
        suffixes = ("head", "held", f"writer:{self._writer}", "roll", "copy")
        self._keys = (key, *(f"{key}:{name}" for name in suffixes))
        self._bounds = (math.ceil(retention * 1000), int(max_bytes))
        self._seen = _START
        self._trimming_interval = trimming_interval(retention)
        self._registered = False
        # The store's `failures` at the last report, or None if that report failed.
        self._failures_reported: int | None = 0
        self._reported_at = -math.inf
        self._was_rechecking = False
        self._may_expire_from = 0.0

    async def append(
        self, records: Sequence[JournalRecord], *, late: bool, after_loss: bool
    ) -> JournalPosition:
        flags = map(int, (late, after_loss, self._store.low_on_memory))
        packed = (b"%016d%s%s" % (r.time, "".join(r.subjects).encode(), r.body) for r in records)
        end, _ = await self._run(
            journal_scripts.APPEND, *flags, records[0].number, *packed, durable=True
        )
        if late:
            self._store.replicas.request_recheck()  # the next `maintain` inserts the late records
        return end

    async def read(self, after: JournalPosition | None, limit: int) -> JournalPage:
        after = after or _START
        end, reply = await self._run(journal_scripts.READ, after.epoch, _entry_id(after), limit)
        floor, gap, merging, found = reply
        entries = [
            JournalEntry(_position(end.epoch, name), value[journal_scripts.HEADER_BYTES :])
            for name, value in found
        ]
        complete = not merging and self._store.caught_up
        return JournalPage(entries, _position(end.epoch, floor), end, bool(gap), complete)

    async def seek(self, millisecond: int) -> JournalPosition | None:
        end, [before] = await self._run(journal_scripts.SEEK, max(millisecond, 1))
        return _position(end.epoch, before) if before else None

    async def await_entries(self, after: JournalPosition, timeout: float) -> bool:
        return await self._store.await_entries(self._stream, _entry_id(after), timeout)

    async def rewrite(self, edit: Callable[[bytes], bytes]) -> None:
        await self._store.require_rewrite()
        rewriter, after, size = secrets.token_hex(8), _START, 0
        while True:
            page = await self.read(after, _ENTRIES_PER_COPY)
            edited: list[bytes | str] = []
            for entry in page.entries:
                if (body := edit(entry.body)) != entry.body:
                    edited += (_entry_id(entry.position), body)
            is_last = page.reached == page.end
            part = (rewriter, _entry_id(after), "+" if is_last else _entry_id(page.reached), size)
            _, [size] = await self._run(journal_scripts.REWRITE, *part, *edited, durable=is_last)
            if size < 0:
                raise StoreUnavailable("A failure of Redis disturbed the rewrite of the feed.")
            if is_last:
                return
            after = page.reached

    async def maintain(self, *, behind: bool) -> bool:
        self._registered = True
        return await self._report("behind" if behind else "here")

    async def until_maintenance_due(self) -> None:
        await self._store.replicas.wait_for_recheck(self._trimming_interval)

    async def close(self, *, behind: bool) -> None:
        if self._registered:
            with suppress(StoreUnavailable, TimeoutError):
                async with asyncio.timeout(_CLOSE_TIMEOUT_SECONDS):
                    await self._report("behind" if behind else "leaving")

    async def _report(self, status: str) -> bool:
        """Report this writer as "here", "behind" or "leaving". Return True on a possible loss."""
        failures, now = self._store.failures, time.monotonic()
        outage = failures != self._failures_reported or not self._store.writable
        # Another writer counts as missing only after it has had time to reconnect or wake up.
        if outage or self._reported_at == -math.inf:
            self._may_expire_from = now + journal_scripts.MISSING_AFTER_SECONDS
        elif now - self._reported_at > _IDLE_AFTER_SECONDS or not self._was_rechecking:
            self._may_expire_from = max(self._may_expire_from, now + _WAKE_UP_SECONDS)
        self._was_rechecking = self._store.replicas.rechecking
        expire_missing = status == "here" and now > self._may_expire_from and self._was_rechecking
        self._failures_reported, self._reported_at = None, now
        arguments = (self._writer, status, int(outage), int(expire_missing))
        _, [lost, unresolved] = await self._run(journal_scripts.MAINTAIN, *arguments)
        self._failures_reported = failures
        if lost or unresolved:
            self._store.replicas.request_recheck()
        return bool(lost)

    async def _run(
        self, lua: str, *arguments: bytes | str | int, durable: bool = False
    ) -> tuple[JournalPosition, list[Any]]:
        """Run a journal script. Return the journal's end and the rest of the script's reply."""
        common = (*self._bounds, self._seen.epoch, _entry_id(self._seen))
        try:
            epoch, last, refused, *rest = await self._store.script(
                lua, self._keys, *common, *arguments, durable=durable
            )
        except StoreUnavailable:
            self._store.replicas.request_recheck()
            raise
        if refused:
            log.error("events overtaken", feed=self._stream, count=refused)
            self._store.replicas.request_recheck()  # so that waiting readers see the new epoch
        end = _position(int(epoch), last)
        self._seen = max(self._seen, end)
        return end, rest


def _entry_id(position: JournalPosition) -> str:
    return f"{position.millisecond}-{position.number}"


def _position(epoch: int, entry_id: bytes) -> JournalPosition:
    return JournalPosition(epoch, *map(int, entry_id.split(b"-")))
