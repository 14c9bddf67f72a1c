"""Keeps the cache from filling a Redis in which tokens and idempotency records must fit."""

import asyncio
from collections import defaultdict

from cachetools import LRUCache

from gateway.store.redis.topology.primaries import Primaries
from gateway.store.redis.topology.wire import Facts

CACHE_SHARE = 0.75  # of `maxmemory`
_ENTRIES_REMEMBERED = 10_000

# Opens a script whose ARGV[1] is to be cached. It asks at the moment of the write, so that no
# burst from any number of replicas gets past.
UNLESS_LOW_ON_MEMORY = f"""
local memory = redis.pcall('INFO', 'memory')
if type(memory) == 'string' then
  local limit = tonumber(memory:match('\\nmaxmemory:(%d+)')) or 0
  local used = tonumber(memory:match('\\nused_memory:(%d+)')) or 0
  if limit > 0 and used + #ARGV[1] > limit * {CACHE_SHARE} then return false end
end
"""


def is_low_on_memory(facts: Facts) -> bool:
    return 0 < int(facts.get("maxmemory", 0)) * CACHE_SHARE < int(facts.get("used_memory", 0))


class Evictions:
    """This replica's latest cache entries, which it gives up when Redis is full all the same.

    That happens where Redis hides its memory, or something else has filled it.
    """

    def __init__(self, primaries: Primaries) -> None:
        self._primaries = primaries
        self._keys: LRUCache[str, None] = LRUCache(_ENTRIES_REMEMBERED)
        self._evicting = asyncio.Lock()

    def allow(self, key: str) -> None:
        self._keys[key] = None

    def spare(self, key: str) -> None:
        self._keys.pop(key, None)

    async def evict(self) -> None:
        async with self._evicting:
            groups = defaultdict(list)
            for key in self._keys:
                groups[key.partition("}")[0]].append(key)
            self._keys.clear()
            for keys in groups.values():
                await self._primaries.send(keys[0], ("DEL", *keys))
