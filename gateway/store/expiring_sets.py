"""Sets whose members expire one by one, and are read oldest first."""

import math
import time
from collections.abc import Sequence

from cachetools import TTLCache

from gateway.store.redis.store import RedisStore

_MAX_LOCAL_MEMBERS = 20_000
_MEMBERS_AT_ONCE = 500
_ADD = """
local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]
for i, key in ipairs(KEYS) do
  redis.call('ZREMRANGEBYSCORE', key, '-inf', string.format('%.0f', now))
  redis.call('ZADD', key, string.format('%.0f', now + ARGV[1] * 1000 + i), ARGV[i + 1])
  redis.call('PEXPIRE', key, ARGV[1])
end
"""
_READ = """
local clock = redis.call('TIME')
local now, found = string.format('%.0f', clock[1] * 1000000 + clock[2]), {}
for _, key in ipairs(KEYS) do
  local items = redis.call('ZRANGEBYSCORE', key, now, '+inf', 'WITHSCORES')
  for i = 1, #items, 2 do found[#found + 1] = {items[i + 1], items[i]} end
end
return found
"""

Additions = Sequence[tuple[Sequence[str], bytes]]  # each member, after the keys that get it


class LocalExpiringSets:
    def __init__(self, ttl: float) -> None:
        self._members: TTLCache[bytes, tuple[float, frozenset[str]]] = TTLCache(
            _MAX_LOCAL_MEMBERS, ttl
        )

    def add(self, additions: Additions) -> None:
        for keys, member in additions:
            self._members[member] = (time.monotonic(), frozenset(keys))

    def members(self, keys: Sequence[str]) -> list[bytes]:
        found = [
            (added, member)
            for member, (added, holders) in list(self._members.items())
            if not holders.isdisjoint(keys)
        ]
        return [member for _, member in sorted(found)]


class SharedExpiringSets:
    def __init__(self, store: RedisStore, ttl: float) -> None:
        self._store = store
        self._ttl = math.ceil(ttl * 1000)

    async def add(self, additions: Additions) -> None:
        pairs = [(key, member) for keys, member in additions for key in keys]
        for start in range(0, len(pairs), _MEMBERS_AT_ONCE):
            keys, members = zip(*pairs[start : start + _MEMBERS_AT_ONCE], strict=True)
            await self._store.script(_ADD, keys, self._ttl, *members)

    async def members(self, keys: Sequence[str]) -> list[bytes]:
        found = await self._store.script(_READ, keys)
        return [member for _, member in sorted(found, key=lambda item: float(item[0]))]
