"""The store of a single process, which needs no Redis."""

import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Final, Self

from cachetools import TLRUCache

from gateway.store.contract import Diagnosis, Edit, StoreUnavailable
from gateway.store.contract.journal import Journal
from gateway.store.local.coordination import (
    LocalCounter,
    LocalExpiringSets,
    LocalLockQueue,
    LocalReplicas,
    Reservations,
)
from gateway.store.local.state_dir import SavedDurableValue, SavedSets, StateDir

_Item = tuple[bytes, float]  # a value and its time to live
_ITEM_OVERHEAD = 600  # bytes for the key and Python's bookkeeping
_MAX_KEPT_BYTES = 64 << 20


def _bounded_cache(max_bytes: int) -> TLRUCache[str, _Item]:
    return TLRUCache(max_bytes, lambda _key, item, now: now + item[1], getsizeof=_weight)


def _weight(item: _Item) -> int:
    return len(item[0]) + _ITEM_OVERHEAD


class MemoryStore:
    """Keeps expiring values in memory, and saved values in `state_dir`."""

    state: Final = "not_configured"
    available = checked = True
    low_on_memory = False  # the cache has a bound of its own

    def __init__(self, state_dir: Path, max_bytes: int) -> None:
        self.replicas = LocalReplicas()
        self._files = StateDir(state_dir)
        self._evictable = _bounded_cache(max_bytes)
        self._kept = _bounded_cache(_MAX_KEPT_BYTES)
        self._leases = _bounded_cache(_MAX_KEPT_BYTES)
        self._tiers = (self._evictable, self._leases, self._kept)
        self._saved_sets = SavedSets(self._files)
        self._reservations = Reservations()
        self._lock_queues: dict[str, LocalLockQueue] = defaultdict(LocalLockQueue)

    @property
    def writable(self) -> bool:
        return self._files.writable

    @property
    def fallback(self) -> Self:
        return self

    async def recovers_soon(self) -> bool:
        return True

    def now(self) -> float:
        return time.time()

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        return [self._get(key) for key in keys]

    async def put(
        self, key: str, value: bytes, ttl: float, *, evictable: bool = True, durable: bool = True
    ) -> None:
        item = (value, ttl)
        # Leases have their own tier, so that locks still work when the `_kept` tier is full.
        items = self._evictable if evictable else self._kept if durable else self._leases
        if not evictable and items.currsize + _weight(item) > items.maxsize:
            raise StoreUnavailable("The in-process store is full. Set `redis_url` for more memory.")
        await self.delete([key])
        if _weight(item) <= items.maxsize:
            items[key] = item

    async def claim(
        self, key: str, value: bytes, ttl: float, *, evictable: bool = True, durable: bool = True
    ) -> bytes:
        holder = self._get(key) or value
        if holder == value:
            await self.put(key, value, ttl, evictable=evictable, durable=durable)
        return holder

    async def renew(self, key: str, value: bytes, ttl: float) -> bool:
        for items in self._tiers:
            if (item := items.get(key)) and item[0] == value:
                items[key] = (value, ttl)
                return True
        return False

    async def release(self, key: str, value: bytes) -> None:
        if self._get(key) == value:
            await self.delete([key])

    async def swap(self, key: str, expected: bytes, value: bytes, ttl: float) -> bool:
        held = self._get(key) == expected
        await (self.put(key, value, ttl) if held else self.delete([key]))
        return held

    async def compare_and_set(self, key: str, expected: bytes, value: bytes, ttl: float) -> bool:
        if (self._get(key) or b"") not in (expected, value):
            return False
        await (self.put(key, value, ttl, evictable=False) if value else self.delete([key]))
        return True

    async def delete(self, keys: Sequence[str]) -> None:
        for key in keys:
            for items in self._tiers:
                items.pop(key, None)

    async def load(self, key: str) -> bytes | None:
        return await self._files.load(key)

    async def save(self, key: str, value: bytes) -> None:
        await self._files.save(key, value)

    async def save_member(self, key: str, name: str, until: float) -> None:
        await self._saved_sets.add(key, name, until)

    async def load_members(self, key: str, names: Sequence[str]) -> list[float | None]:
        return list(map((await self._saved_sets.read(key)).get, names))

    def durable_value(self, group: str, name: str, until: float) -> SavedDurableValue:
        return SavedDurableValue(self._files, name, until)

    async def require_rewrite(self) -> None:
        pass

    async def rewrite(self, prefix: str, edit: Edit) -> None:
        for items in self._tiers:
            for key in [key for key in items if key.startswith(prefix)]:
                if (item := items.get(key)) and (value := edit(item[0])) != item[0]:
                    del items[key]
                    if value:
                        items[key] = (value, item[1])

    async def rewrite_durable_values(self, group: str, edit: Edit) -> None:
        await self._files.rewrite("receipt.*.*", edit)

    async def reserve(self, key: str, interval: float, max_wait: float) -> float:
        return self._reservations.reserve(key, interval, max_wait)

    def counter(self, key: str, ttl: float) -> LocalCounter:
        return LocalCounter(self._files, key)

    def expiring_sets(self, ttl: float) -> LocalExpiringSets:
        return LocalExpiringSets(ttl)

    def lock_queue(self, key: str, lease: float) -> LocalLockQueue:
        return self._lock_queues[key]

    def journal(self, key: str, retention: float, max_bytes: int) -> Journal:
        # This import is deferred, because SQLite takes 1 MiB in every process that loads it.
        from gateway.store.local.journal import LocalJournal

        return LocalJournal(self._files, key, retention, max_bytes)

    async def diagnose(self, *, journals: bool) -> Diagnosis:
        return self._files.diagnose()

    async def close(self) -> None:
        pass

    def _get(self, key: str) -> bytes | None:
        for items in self._tiers:
            try:
                return items[key][0]
            except KeyError:
                continue
        return None
