"""The store of a single process: bounded memory, and files for what must survive a restart."""

import os
import re
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import aiofiles
from aiofiles.base import wrap
from cachetools import TLRUCache

from gateway.store.contract import StoreUnavailable

_Item = tuple[bytes, float]  # a value and its time to live
_ITEM_OVERHEAD = 600  # the key and Python's bookkeeping
_MAX_KEPT_BYTES = 64 << 20


def _bounded(max_bytes: int) -> TLRUCache[str, _Item]:
    return TLRUCache(max_bytes, lambda _key, item, now: now + item[1], getsizeof=_weight)


def _weight(item: _Item) -> int:
    return len(item[0]) + _ITEM_OVERHEAD


class Slots:
    """Evenly spaced starting times, by key."""

    def __init__(self) -> None:
        self._next: dict[str, float] = {}

    def reserve(self, key: str, interval: float, max_wait: float) -> float:
        now = time.monotonic()
        slot = max(self._next.get(key, now), now)
        if slot - now <= max_wait:
            self._next[key] = slot + interval
        return slot - now


class MemoryStore:
    available = writable = checked = True
    crowded = False  # the cache has a bound of its own

    def __init__(self, state_dir: Path, max_bytes: int) -> None:
        self._state_dir = state_dir
        self._evictable = _bounded(max_bytes)
        self._kept = _bounded(_MAX_KEPT_BYTES)
        self._slots = Slots()

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        return [self._get(key) for key in keys]

    async def put(self, key: str, value: bytes, ttl: float, *, evictable: bool = True) -> None:
        item = (value, ttl)
        if evictable:
            self._evictable.pop(key, None)
            if _weight(item) <= self._evictable.maxsize:
                self._evictable[key] = item
            return
        if self._kept.currsize + _weight(item) > self._kept.maxsize:
            raise StoreUnavailable("The in-process store is full. Set `redis_url` for more room.")
        self._kept[key] = item

    async def claim(self, key: str, value: bytes, ttl: float, *, evictable: bool = True) -> bytes:
        holder = self._get(key) or value
        if holder == value:
            await self.put(key, value, ttl, evictable=evictable)
        return holder

    async def release(self, key: str, value: bytes) -> None:
        if self._get(key) == value:
            await self.delete([key])

    async def swap(self, key: str, expected: bytes, value: bytes, ttl: float) -> bool:
        held = self._get(key) == expected
        await (self.put(key, value, ttl) if held else self.delete([key]))
        return held

    async def delete(self, keys: Sequence[str]) -> None:
        for key in keys:
            self._evictable.pop(key, None)
            self._kept.pop(key, None)

    async def reserve(self, key: str, interval: float, max_wait: float) -> float:
        return self._slots.reserve(key, interval, max_wait)

    async def load(self, key: str) -> bytes | None:
        try:
            async with aiofiles.open(self.path_of(key), "rb") as file:
                return await file.read()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StoreUnavailable(f"`state_dir` cannot be read: {error.strerror}.") from None

    async def save(self, key: str, value: bytes) -> None:
        try:
            await wrap(_write_durably)(self.path_of(key), value)
        except OSError as error:
            raise StoreUnavailable(f"`state_dir` cannot be written: {error.strerror}.") from None

    async def close(self) -> None:
        pass

    def path_of(self, key: str) -> Path:
        return self._state_dir / re.sub(r"[^\w-]+", ".", key)

    def _get(self, key: str) -> bytes | None:
        for items in (self._evictable, self._kept):
            try:
                return items[key][0]
            except KeyError:
                continue
        return None


def _write_durably(path: Path, value: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".draft-")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(value)
            file.flush()
            os.fsync(descriptor)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    directory = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)
