"""A queue of writes, in which one waits only for those whose paths overlap its own.

A path ends in a slash, and two overlap if one begins with the other.
"""

import math
from collections.abc import Sequence
from enum import IntEnum

from gateway.store.redis.store import RedisStore

# An entry is "<number> <expiry> <path>…". Number 0 is running, and is ahead of all who wait.
_JOIN = """
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local own = redis.call('HGET', KEYS[1], ARGV[1])
local number = own and tonumber(own:match('%d+')) or redis.call('HINCRBY', KEYS[1], 'last', 1)
local standing, entries = 0, redis.call('HGETALL', KEYS[1])
for i = 1, #entries, 2 do
  local place, expiry, paths = entries[i + 1]:match('(%d+) (%d+) (.*)')
  if place and entries[i] ~= ARGV[1] then
    if tonumber(expiry) < now then
      redis.call('HDEL', KEYS[1], entries[i])
    elseif tonumber(place) < number or place == '0' then
      for theirs in paths:gmatch('%S+') do
        for ours in ARGV[3]:gmatch('%S+') do
          if ours == theirs then
            standing = 2
          elseif ours:sub(1, #theirs) == theirs or theirs:sub(1, #ours) == ours then
            standing = math.max(standing, 1)
          end
        end
      end
    end
  end
end
if standing == 0 then number = 0 end
redis.call('HSET', KEYS[1], ARGV[1], string.format('%d %.0f %s', number, now + ARGV[2], ARGV[3]))
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return standing
"""
_EXTEND = """
local clock = redis.call('TIME')
local expiry = clock[1] * 1000 + math.floor(clock[2] / 1000) + ARGV[2]
local added = redis.call('HSET', KEYS[1], ARGV[1], string.format('0 %.0f %s', expiry, ARGV[3]))
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return added
"""
_LEAVE = "redis.call('HDEL', KEYS[1], ARGV[1])"


class Standing(IntEnum):
    FREE = 0
    NESTED = 1  # behind a write above or below
    SAME = 2  # behind a write to the very same path


class LocalPathLockQueue:
    def __init__(self) -> None:
        self._entries: dict[str, Sequence[str]] = {}  # in order of arrival

    async def join(self, ticket: str, paths: Sequence[str]) -> Standing:
        self._entries.setdefault(ticket, paths)
        standing = Standing.FREE
        for other, held in self._entries.items():
            if other == ticket:
                break
            for theirs in held:
                if theirs in paths:
                    return Standing.SAME
                if any(ours.startswith(theirs) or theirs.startswith(ours) for ours in paths):
                    standing = Standing.NESTED
        return standing

    def leave(self, ticket: str) -> None:
        self._entries.pop(ticket, None)


class SharedPathLockQueue:
    """An entry lapses after `lease` seconds, unless it is joined again or extended."""

    def __init__(self, store: RedisStore, key: str, lease: float) -> None:
        self._store = store
        self._keys = [key]
        self._lease = math.ceil(lease * 1000)

    async def join(self, ticket: str, paths: Sequence[str]) -> Standing:
        return Standing(await self._run(_JOIN, ticket, paths))

    async def extend(self, ticket: str, paths: Sequence[str]) -> bool:
        """Keep a running write's entry. False if it had been lost, and is now back."""
        return not await self._run(_EXTEND, ticket, paths)

    async def leave(self, ticket: str) -> None:
        await self._store.script(_LEAVE, self._keys, ticket)

    async def _run(self, lua: str, ticket: str, paths: Sequence[str]) -> int:
        return int(await self._store.script(lua, self._keys, ticket, self._lease, " ".join(paths)))
