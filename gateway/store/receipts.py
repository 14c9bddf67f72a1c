"""One value that must outlast restarts until a fixed time, and changes only by compare-and-set."""

import asyncio
import time
from contextlib import suppress
from typing import Protocol

from gateway.store.contract import Store, make_key
from gateway.store.local.store import MemoryStore
from gateway.store.redis.store import RedisStore

_DAY = 86400
_REPLACE = """
local held = redis.call('GET', KEYS[1]) or ''
if held ~= ARGV[1] and held ~= ARGV[2] then return 0 end
if ARGV[2] == '' then redis.call('DEL', KEYS[1])
else redis.call('SET', KEYS[1], ARGV[2], 'EX', ARGV[3]) end
return 1
"""


class Receipt(Protocol):
    """The empty value stands for none."""

    async def read(self) -> bytes: ...

    async def replace(self, expected: bytes, value: bytes) -> bool:
        """Whether it now holds `value`."""


def open_receipt(store: Store, group: str, name: str, until: float) -> Receipt:
    """`name` is a digest, and always comes with the same `until`. It is kept a day longer."""
    if isinstance(store, RedisStore):
        return _InRedis(store, make_key(group, "receipt", name), until + _DAY)
    assert isinstance(store, MemoryStore)
    return _InStateDir(store, int(until // _DAY) + 2, name)


async def compare_and_set(store: Store, key: str, expected: bytes, value: bytes, ttl: int) -> bool:
    """As `Receipt.replace`, for a value that need not outlast the in-process store."""
    if isinstance(store, RedisStore):
        return bool(await store.script(_REPLACE, [key], expected, value, ttl, durable=True))
    [held] = await store.get([key])
    if (held or b"") not in (expected, value):
        return False
    await (store.put(key, value, ttl, evictable=False) if value else store.delete([key]))
    return True


class _InRedis:
    def __init__(self, store: RedisStore, key: str, until: float) -> None:
        self._store = store
        self._key = key
        self._until = until

    async def read(self) -> bytes:
        [held] = await self._store.get([self._key])
        return held or b""

    async def replace(self, expected: bytes, value: bytes) -> bool:
        ttl = max(int(self._until - time.time()), 1)
        done = await self._store.script(_REPLACE, [self._key], expected, value, ttl, durable=True)
        return bool(done)


class _InStateDir:
    """Saved under the number of the day on which it goes. Its callers take turns."""

    def __init__(self, store: MemoryStore, day: int, name: str) -> None:
        self._store = store
        self._day_key = f"receipt:{day}"
        self._key = f"{self._day_key}:{name}"

    async def read(self) -> bytes:
        return await self._store.load(self._key) or b""

    async def replace(self, expected: bytes, value: bytes) -> bool:
        if await self.read() not in (expected, value):
            return False
        await self._store.save(self._key, value)
        if await self._store.load(self._day_key) is None:  # about once a day
            await self._store.save(self._day_key, b"")
            await asyncio.to_thread(self._remove_old)
        return True

    def _remove_old(self) -> None:
        for path in self._store.path_of(self._key).parent.glob("receipt.*"):
            with suppress(OSError, ValueError):
                if int(path.name.split(".")[1]) * _DAY <= time.time():
                    path.unlink()
