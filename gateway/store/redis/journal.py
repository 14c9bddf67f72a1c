"""The journal as a Redis stream."""

import asyncio
import math
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from gateway.store.contract import StoreUnavailable
from gateway.store.journal.contract import Entry, Excerpt, Place, Record
from gateway.store.redis import journal_scripts
from gateway.store.redis.store import RedisStore

_LEAVING_SECONDS = 1
_NOWHERE = Place(0, 0, 0)


class RedisJournal:
    """Each call shows Redis the furthest place that it has reported, so that a loss is noticed."""

    def __init__(self, store: RedisStore, key: str, retention: float, max_bytes: int) -> None:
        self._store = store
        self._stream = key
        self._writer = secrets.token_hex(8)
        beside = ("head", "held", f"writer:{self._writer}", "roll")
        self._keys = (key, *(f"{key}:{name}" for name in beside))
        self._bounds = (math.ceil(retention * 1000), int(max_bytes))
        self._seen = _NOWHERE
        self._on_roll = False
        self._failures_told: int | None = 0  # the store's, at the last roll call, unless it failed
        self._calm_since = math.inf

    async def append(self, records: Sequence[Record], *, late: bool, after_loss: bool) -> Place:
        flags = map(int, (late, after_loss, self._store.crowded))
        packed = (b"%016d%s%s" % (r.time, "".join(r.subjects).encode(), r.body) for r in records)
        end, _ = await self._run(journal_scripts.APPEND, *flags, *packed, durable=True)
        return end

    async def read(self, after: Place | None, limit: int) -> Excerpt:
        after = after or _NOWHERE
        end, reply = await self._run(journal_scripts.READ, after.epoch, _entry_id(after), limit)
        floor, gap, merging, found = reply
        entries = [
            Entry(_place(end.epoch, name), value[journal_scripts.HEADER_BYTES :])
            for name, value in found
        ]
        settled = not merging and self._store.steady
        return Excerpt(entries, _place(end.epoch, floor), end, bool(gap), settled)

    async def await_entries(self, after: Place, patience: float) -> None:
        await self._store.await_entries(self._stream, _entry_id(after), patience)

    async def tend(self, *, behind: bool) -> bool:
        self._on_roll = True
        return await self._roll_call("behind" if behind else "here")

    async def close(self, *, behind: bool) -> None:
        if self._on_roll:
            with suppress(StoreUnavailable, TimeoutError):
                async with asyncio.timeout(_LEAVING_SECONDS):
                    await self._roll_call("behind" if behind else "leaving")

    async def _roll_call(self, answer: str) -> bool:
        failures, now = self._store.failures, time.monotonic()
        outage = failures != self._failures_told or not self._store.writable
        self._calm_since = now if outage else min(self._calm_since, now)
        # Only once the others have had time to come back, and to tell of an outage.
        judging = (
            answer == "here" and now - self._calm_since > journal_scripts.MISSING_AFTER_SECONDS
        )
        self._failures_told = None
        arguments = (self._writer, answer, int(outage), int(judging))
        _, [lost] = await self._run(journal_scripts.ROLL_CALL, *arguments)
        self._failures_told = failures
        return bool(lost)

    async def _run(
        self, lua: str, *arguments: bytes | str | int, durable: bool = False
    ) -> tuple[Place, list[Any]]:
        common = (*self._bounds, self._seen.epoch, _entry_id(self._seen))
        epoch, last, *rest = await self._store.script(
            lua, self._keys, *common, *arguments, durable=durable
        )
        end = _place(int(epoch), last)
        self._seen = max(self._seen, end)
        return end, rest


def _entry_id(place: Place) -> str:
    return f"{place.millisecond}-{place.number}"


def _place(epoch: int, entry_id: bytes) -> Place:
    return Place(epoch, *map(int, entry_id.split(b"-")))
