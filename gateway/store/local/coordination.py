"""The in-process versions of the rate limiter, counter, sets, lock queue and replica registry."""

import asyncio
import math
import secrets
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import msgspec
from cachetools import TLRUCache, TTLCache

from gateway.store.contract import TOTAL, Additions, Counts
from gateway.store.contract.lock_queue import Conflict
from gateway.store.local.state_dir import StateDir

_MAX_MEMBERS = 20_000


class Reservations:
    """Implements `Store.reserve` by keeping the next free start for each key."""

    def __init__(self) -> None:
        self._next: TLRUCache[str, float] = TLRUCache(math.inf, lambda _key, start, _now: start)

    def reserve(self, key: str, interval: float, max_wait: float) -> float:
        now = time.monotonic()
        start = max(self._next.get(key, now), now)
        if start - now <= max_wait:
            self._next[key] = start + interval
        return start - now


class LocalCounter:
    """A counter that saves its total as a decimal number and its parts as a JSON object."""

    def __init__(self, files: StateDir, key: str) -> None:
        self._files = files
        self._key, self._parts_key = key, f"{key}:parts1"
        self._counts: Counter[str] | None = None

    async def add(self, known: Counts, spent: Counts, ceilings: Counts) -> tuple[Counts, bool]:
        if self._counts is None:
            saved = await self._load()
            self._counts = self._counts or saved  # a concurrent call may have loaded them first
        counts = self._counts
        counts.update(spent)
        granted = bool(ceilings) and all(counts[name] < ceilings[name] for name in ceilings)
        if granted:
            counts.update(ceilings.keys())
        return dict(counts), granted

    async def save(self) -> None:
        if self._counts:
            await self._files.save(self._key, b"%d" % self._counts[TOTAL])
            await self._files.save(self._parts_key, msgspec.json.encode(self._counts))

    async def _load(self) -> Counter[str]:
        counts = Counter[str]()
        with suppress(msgspec.DecodeError):
            parts = await self._files.load(self._parts_key) or b"{}"
            counts.update(msgspec.json.decode(parts, type=dict[str, int]))
        with suppress(ValueError):
            counts[TOTAL] = int(await self._files.load(self._key) or 0)
        return counts


class LocalExpiringSets:
    def __init__(self, ttl: float) -> None:
        self._members: TTLCache[bytes, tuple[float, frozenset[str]]] = TTLCache(_MAX_MEMBERS, ttl)

    async def add(self, additions: Additions) -> None:
        for keys, member in additions:
            self._members[member] = (time.monotonic(), frozenset(keys))

    async def remove(self, additions: Additions) -> None:
        for _, member in additions:
            self._members.pop(member, None)

    async def members(self, keys: Sequence[str], *, need_store: bool) -> list[bytes]:
        found = [
            (added, member)
            for member, (added, holders) in list(self._members.items())
            if not holders.isdisjoint(keys)
        ]
        return [member for _, member in sorted(found)]


class LocalLockQueue:
    def __init__(self) -> None:
        self._entries: dict[str, Sequence[str]] = {}  # in order of arrival

    async def join(self, ticket: str, paths: Sequence[str]) -> Conflict:
        self._entries.setdefault(ticket, paths)
        conflict, labels = Conflict.NONE, _labels(paths)
        for other, held in self._entries.items():
            if other == ticket:
                break
            their_labels = _labels(held)
            if labels and their_labels and labels.isdisjoint(their_labels):
                continue
            for theirs in set(held) - their_labels:
                if theirs in paths:
                    return Conflict.SAME
                if any(ours.startswith(theirs) or theirs.startswith(ours) for ours in paths):
                    conflict = Conflict.NESTED
        return conflict

    async def extend(self, ticket: str, paths: Sequence[str]) -> bool:
        held = ticket in self._entries
        self._entries.setdefault(ticket, paths)
        return held

    async def leave(self, ticket: str) -> None:
        self._entries.pop(ticket, None)


def _labels(paths: Sequence[str]) -> set[str]:
    return {each for each in paths if each.startswith("@")}


class LocalReplicas:
    def __init__(self) -> None:
        self.id = secrets.token_hex(8)
        self.alive = frozenset([self.id])
        self._info: bytes | None = None
        self._wakeup = asyncio.Event()

    def publish(self, info: bytes) -> None:
        self._info = info

    async def published(self) -> dict[str, bytes | None]:
        return {} if self._info is None else {self.id: self._info}

    async def before_write(self, connection: str) -> None:
        pass

    def request_recheck(self) -> None:
        # The second wake-up reaches a task that is not waiting at this moment.
        self._wake()
        asyncio.get_running_loop().call_later(1, self._wake)

    async def wait_for_recheck(self, timeout: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._wakeup.wait()

    def _wake(self) -> None:
        self._wakeup.set()
        self._wakeup.clear()
