"""A count that all replicas add to, up to a ceiling."""

import math
from contextlib import suppress

from gateway.store.contract import Store
from gateway.store.redis.store import RedisStore

_ADD = """
local total = math.max(tonumber(redis.call('GET', KEYS[1])) or 0, tonumber(ARGV[1])) + ARGV[2]
local granted = total < tonumber(ARGV[3]) and 1 or 0
if total + granted > 0 then redis.call('SET', KEYS[1], total + granted, 'PX', ARGV[4]) end
return {total + granted, granted}
"""


class SharedCounter:
    def __init__(self, store: RedisStore, key: str, ttl: float) -> None:
        self._store = store
        self._key = key
        self._ttl = math.ceil(ttl * 1000)

    async def add(self, known: int, spent: int, ceiling: int) -> tuple[int, bool]:
        """Add `spent`, and one more if that stays within `ceiling`. Return the total, and whether.

        `known` is the last total that was seen, which restores a count that Redis has lost.
        """
        total, granted = await self._store.script(
            _ADD, [self._key], known, spent, ceiling, self._ttl
        )
        return int(total), bool(granted)

    async def save(self) -> None:
        pass


class LocalCounter:
    """With a key, it outlasts a restart as a decimal number in the store."""

    def __init__(self, store: Store, key: str | None) -> None:
        self._store = store
        self._key = key
        self._total: int | None = None if key else 0

    async def add(self, known: int, spent: int, ceiling: int) -> tuple[int, bool]:
        saved = 0
        if self._total is None:
            with suppress(ValueError):
                saved = int(await self._store.load(self._key or "") or 0)
        total = (saved if self._total is None else self._total) + spent
        granted = total < ceiling
        self._total = total + granted
        return self._total, granted

    async def save(self) -> None:
        if self._key and self._total:
            await self._store.save(self._key, b"%d" % self._total)


def open_counter(
    store: Store, key: str, ttl: float, *, lasting: bool
) -> SharedCounter | LocalCounter:
    if isinstance(store, RedisStore):
        return SharedCounter(store, key, ttl)
    return LocalCounter(store, key if lasting else None)
