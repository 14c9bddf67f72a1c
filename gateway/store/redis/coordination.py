"""Counters, expiring sets, lock queues and durable values in Redis."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import msgspec

from gateway.store.contract import Additions, Counts, StoreUnavailable, make_key
from gateway.store.contract.lock_queue import Conflict

if TYPE_CHECKING:
    from gateway.store.redis.store import RedisStore

_DAY = 86400
_MEMBERS_AT_ONCE = 500

_COUNT = """
local known, spent, ceilings = unpack(cjson.decode(ARGV[1]))
local readable, counts = pcall(cjson.decode, redis.call('GET', KEYS[2]))
if not readable or type(counts) ~= 'table' then counts = {} end
counts[''] = tonumber(redis.call('GET', KEYS[1]))
local changed, granted = false, next(ceilings) ~= nil
local function raise(name, count)
  if count > (counts[name] or 0) then counts[name], changed = count, true end
end
for name, count in pairs(known) do raise(name, count) end
for name, count in pairs(spent) do raise(name, (counts[name] or 0) + count) end
for name, ceiling in pairs(ceilings) do granted = granted and (counts[name] or 0) < ceiling end
for name in pairs(granted and ceilings or {}) do raise(name, (counts[name] or 0) + 1) end
local encoded = cjson.encode(counts)
if changed then
  redis.call('SET', KEYS[1], counts[''] or 0, 'PX', ARGV[2])
  redis.call('SET', KEYS[2], encoded, 'PX', ARGV[2])
end
return {encoded, granted and 1 or 0}
"""


class RedisCounter:
    """Stores the total as a decimal number, which earlier releases also add to.

    The parts are a JSON object under a second key.
    """

    def __init__(self, store: "RedisStore", key: str, ttl: float) -> None:
        self._store = store
        self._keys = [key, f"{key}:parts1"]
        self._ttl = math.ceil(ttl * 1000)

    async def add(self, known: Counts, spent: Counts, ceilings: Counts) -> tuple[Counts, bool]:
        given = msgspec.json.encode([known, spent, ceilings])
        counts, granted = await self._store.script(_COUNT, self._keys, given, self._ttl)
        return msgspec.json.decode(counts, type=dict[str, int]), bool(granted)

    async def save(self) -> None:
        pass


# Each set is a sorted set whose scores are the members' expiry times, in microseconds.
_ADD_MEMBERS = """
local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]
for i, key in ipairs(KEYS) do
  redis.call('ZREMRANGEBYSCORE', key, '-inf', string.format('%.0f', now))
  redis.call('ZADD', key, string.format('%.0f', now + ARGV[1] * 1000 + i), ARGV[i + 1])
  redis.call('PEXPIRE', key, ARGV[1])
end
"""
_REMOVE_MEMBERS = "for i, key in ipairs(KEYS) do redis.call('ZREM', key, ARGV[i + 1]) end"
_READ_MEMBERS = """
local clock = redis.call('TIME')
local now, found = string.format('%.0f', clock[1] * 1000000 + clock[2]), {}
for _, key in ipairs(KEYS) do
  local items = redis.call('ZRANGEBYSCORE', key, now, '+inf', 'WITHSCORES')
  for i = 1, #items, 2 do found[#found + 1] = {items[i + 1], items[i]} end
end
return found
"""


class RedisExpiringSets:
    def __init__(self, store: "RedisStore", ttl: float) -> None:
        self._store = store
        self._ttl = math.ceil(ttl * 1000)
        self._local = store.fallback.expiring_sets(ttl)  # survives an outage or a flush

    async def add(self, additions: Additions) -> None:
        await self._local.add(additions)
        await self._for_each(_ADD_MEMBERS, additions)

    async def remove(self, additions: Additions) -> None:
        await self._local.remove(additions)
        await self._for_each(_REMOVE_MEMBERS, additions)

    async def _for_each(self, lua: str, additions: Additions) -> None:
        pairs = [(key, member) for keys, member in additions for key in keys]
        for start in range(0, len(pairs), _MEMBERS_AT_ONCE):
            keys, members = zip(*pairs[start : start + _MEMBERS_AT_ONCE], strict=True)
            await self._store.script(lua, keys, self._ttl, *members)

    async def members(self, keys: Sequence[str], *, need_store: bool) -> list[bytes]:
        members = await self._local.members(keys, need_store=False)
        try:
            found = await self._store.script(_READ_MEMBERS, keys)
        except StoreUnavailable:
            if need_store:
                raise
            return members
        members += [member for _, member in sorted(found, key=lambda item: float(item[0]))]
        # A member that is listed twice keeps its later place.
        return list(reversed(dict.fromkeys(reversed(members))))


# The queue is a hash of tickets. Each entry is "<number> <expiry> <path>…", numbered in order of
# arrival. An entry that holds its lock has the number 0, which puts it ahead of all that wait.
_JOIN = """
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local own = redis.call('HGET', KEYS[1], ARGV[1])
local number = own and tonumber(own:match('%d+')) or redis.call('HINCRBY', KEYS[1], 'last', 1)
local function shares_label(paths)
  for label in ARGV[3]:gmatch('@%x+') do
    if paths:find(label, 1, true) then return true end
  end
  return not (paths:find('@') and ARGV[3]:find('@'))
end
local conflict, entries = 0, redis.call('HGETALL', KEYS[1])
for i = 1, #entries, 2 do
  local rank, expiry, paths = entries[i + 1]:match('(%d+) (%d+) (.*)')
  if rank and entries[i] ~= ARGV[1] then
    if tonumber(expiry) < now then
      redis.call('HDEL', KEYS[1], entries[i])
    elseif (tonumber(rank) < number or rank == '0') and shares_label(paths) then
      for theirs in paths:gmatch('%S*/') do
        for ours in ARGV[3]:gmatch('%S*/') do
          if ours == theirs then
            conflict = 2
          elseif ours:sub(1, #theirs) == theirs or theirs:sub(1, #ours) == ours then
            conflict = math.max(conflict, 1)
          end
        end
      end
    end
  end
end
if conflict == 0 then number = 0 end
redis.call('HSET', KEYS[1], ARGV[1], string.format('%d %.0f %s', number, now + ARGV[2], ARGV[3]))
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return conflict
"""
_EXTEND = """
local clock = redis.call('TIME')
local expiry = clock[1] * 1000 + math.floor(clock[2] / 1000) + ARGV[2]
local added = redis.call('HSET', KEYS[1], ARGV[1], string.format('0 %.0f %s', expiry, ARGV[3]))
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return added
"""
_LEAVE = "redis.call('HDEL', KEYS[1], ARGV[1])"


class RedisLockQueue:
    def __init__(self, store: "RedisStore", key: str, lease: float) -> None:
        self._store = store
        self._keys = [key]
        self._lease = math.ceil(lease * 1000)

    async def join(self, ticket: str, paths: Sequence[str]) -> Conflict:
        return Conflict(await self._run(_JOIN, ticket, paths))

    async def extend(self, ticket: str, paths: Sequence[str]) -> bool:
        return not await self._run(_EXTEND, ticket, paths)

    async def leave(self, ticket: str) -> None:
        await self._store.script(_LEAVE, self._keys, ticket)

    async def _run(self, lua: str, ticket: str, paths: Sequence[str]) -> int:
        return int(await self._store.script(lua, self._keys, ticket, self._lease, " ".join(paths)))


class RedisDurableValue:
    def __init__(self, store: "RedisStore", group: str, name: str, until: float) -> None:
        self._store = store
        self._key = make_key(group, "receipt", name)
        self._until = until + _DAY

    async def read(self) -> bytes:
        return await self._store.load(self._key) or b""

    async def replace(self, expected: bytes, value: bytes) -> bool:
        ttl = max(self._until - self._store.now(), 1)
        return await self._store.compare_and_set(self._key, expected, value, ttl)
