"""The heartbeat of releases 0.1 and 0.2, which this replica joins while it meets one of them.

They keep a JSON object beside each connection's epoch, of the second at which each replica last
reported, and delete the epoch when one of them goes missing.
"""

import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any

import msgspec

from gateway.store.redis.topology.primaries import Keyed

Send = Callable[[list[Keyed]], Awaitable[list[Any]]]

MISSING_AFTER_SECONDS = 3
_REPORT_SECONDS = 1
_OWN_PREFIX = "new-"  # their ids are hexadecimal
# The object lives as long as the key that it guards. A full Redis refuses the SET, and is still up.
_REPORT = """
local readable, seen = pcall(cjson.decode, redis.call('GET', KEYS[2]))
if not readable or type(seen) ~= 'table' then seen = {} end
local now = tonumber(redis.call('TIME')[1])
seen[ARGV[1]] = ARGV[2] == 'here' and now or nil
for replica, second in pairs(seen) do
  if now - second > tonumber(ARGV[3]) then
    seen[replica] = nil
    redis.call('DEL', KEYS[1])
  end
end
local lifetime = math.max(redis.call('PTTL', KEYS[1]), 3600000)
redis.pcall('SET', KEYS[2], cjson.encode(seen), 'PX', string.format('%.0f', lifetime))
return cjson.encode(seen)
"""


class LegacyHeartbeat:
    def __init__(self, replica: str, reset_keys: Sequence[str]) -> None:
        self._replica = _OWN_PREFIX + replica
        self._reset_keys = reset_keys
        self._joined: set[str] = set()
        self._next_search = self._next_report = 0.0

    @property
    def joined(self) -> bool:
        return bool(self._joined)

    @property
    def guarded_keys(self) -> list[str]:
        return [key for key in self._reset_keys if key.endswith(":epoch")]

    async def join_if_needed(self, keys: Iterable[str], send: Send) -> None:
        keys = [key for key in keys if key not in self._joined]
        replies = zip(keys, await send(list(map(search, keys))), strict=True)
        found = [key for key, reply in replies if earlier_replicas(reply)]
        await send(self._reports(found, "here"))
        self._joined.update(found)

    async def update(self, send: Send) -> None:
        now = time.monotonic()
        if now >= self._next_search:
            await self.join_if_needed(self.guarded_keys, send)
            self._next_search = now + MISSING_AFTER_SECONDS  # before one could count as missing
        if self._joined and now >= self._next_report:
            self._next_report, keys = now + _REPORT_SECONDS, list(self._joined)
            replies = zip(keys, await send(self._reports(keys, "here")), strict=True)
            alone = [key for key, r in replies if isinstance(r, bytes) and not earlier_replicas(r)]
            await send(self._reports(alone, "leaving"))
            self._joined.difference_update(alone)

    def farewells(self) -> list[Keyed]:
        return self._reports(self._joined, "leaving")

    def _reports(self, keys: Iterable[str], answer: str) -> list[Keyed]:
        arguments = (self._replica, answer, MISSING_AFTER_SECONDS)
        return [(key, ("EVAL", _REPORT, 2, key, f"{key}:roll", *arguments)) for key in keys]


def search(key: str) -> Keyed:
    """The command whose reply `earlier_replicas` reads."""
    return key, ("GET", f"{key}:roll")


def earlier_replicas(reply: object) -> dict[str, float]:
    """The time of each one's last report, by its id."""
    try:
        seen = msgspec.json.decode(reply, type=dict[str, float]) if isinstance(reply, bytes) else {}
    except msgspec.DecodeError:
        return {}
    return {name: second for name, second in seen.items() if not name.startswith(_OWN_PREFIX)}
