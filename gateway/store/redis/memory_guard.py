"""Keeps the cache from filling a Redis in which tokens and idempotency records must fit."""

import asyncio
from collections import defaultdict

from cachetools import LRUCache

from gateway.store.redis.topology.connection import ServerInfo
from gateway.store.redis.topology.primaries import Primaries

CACHE_SHARE = 0.75  # of `maxmemory`
_MAX_TRACKED_KEYS = 10_000

# A prefix for scripts that cache ARGV[1]. The check is atomic with the write, so a burst of writes
# cannot pass the limit, however many replicas send it.
UNLESS_LOW_ON_MEMORY = f"""
local memory = redis.pcall('INFO', 'memory')
if type(memory) == 'string' then
  local limit = tonumber(memory:match('\\nmaxmemory:(%d+)')) or 0
  local used = tonumber(memory:match('\\nused_memory:(%d+)')) or 0
  if limit > 0 and used + #ARGV[1] > limit * {CACHE_SHARE} then return false end
end
"""


def is_low_on_memory(info: ServerInfo) -> bool:
    return 0 < int(info.get("maxmemory", 0)) * CACHE_SHARE < int(info.get("used_memory", 0))


class CacheEvictor:
    """Tracks this replica's latest cache entries, and deletes them when Redis is full.

    Redis can fill up despite `UNLESS_LOW_ON_MEMORY` if it hides its memory use, or if another
    program writes to it.
    """

    def __init__(self, primaries: Primaries) -> None:
        self._primaries = primaries
        self._keys: LRUCache[str, None] = LRUCache(_MAX_TRACKED_KEYS)
        self._evicting = asyncio.Lock()

    def track(self, key: str) -> None:
        self._keys[key] = None

    def untrack(self, key: str) -> None:
        self._keys.pop(key, None)

    async def evict(self) -> None:
        async with self._evicting:
            by_hash_tag = defaultdict(list)
            for key in self._keys:
                by_hash_tag[key.partition("}")[0]].append(key)
            self._keys.clear()
            for keys in by_hash_tag.values():
                await self._primaries.send(keys[0], ("DEL", *keys))
