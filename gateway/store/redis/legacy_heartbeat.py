"""The heartbeat of releases 0.1 and 0.2, which this replica joins while one of those runs.

Beside each connection's cache epoch, those releases keep a JSON object under `<epoch key>:roll`. It
maps each replica's id to the second of its last report. When a replica stops reporting, they delete
the epoch, which invalidates the connection's cache.
"""

import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any

import msgspec

from gateway.store.redis.topology.primaries import KeyedCommand

SendCommands = Callable[[list[KeyedCommand]], Awaitable[list[Any]]]

MISSING_AFTER_SECONDS = 3
_REPORT_SECONDS = 1
_OWN_PREFIX = "new-"  # cannot clash with the old releases' ids, which are hexadecimal
# The JSON object lives at least as long as the epoch. The SET uses `pcall`, because a full Redis
# refuses it and must still count as up.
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
        self._next_lookup = self._next_report = 0.0

    @property
    def joined(self) -> bool:
        return bool(self._joined)

    @property
    def epoch_keys(self) -> list[str]:
        return [key for key in self._reset_keys if key.endswith(":epoch")]

    async def join_if_needed(self, keys: Iterable[str], send: SendCommands) -> None:
        """Start reporting for each of these epoch keys that a legacy replica reports for."""
        keys = [key for key in keys if key not in self._joined]
        replies = zip(keys, await send(list(map(read_command, keys))), strict=True)
        found = [key for key, reply in replies if legacy_replicas(reply)]
        await send(self._reports(found, "here"))
        self._joined.update(found)

    async def update(self, send: SendCommands) -> None:
        """Look for legacy replicas, report where there are some, and stop where none is left."""
        now = time.monotonic()
        if now >= self._next_lookup:
            await self.join_if_needed(self.epoch_keys, send)
            self._next_lookup = now + MISSING_AFTER_SECONDS  # before a new one can go missing
        if self._joined and now >= self._next_report:
            self._next_report, keys = now + _REPORT_SECONDS, list(self._joined)
            replies = zip(keys, await send(self._reports(keys, "here")), strict=True)
            alone = [key for key, r in replies if isinstance(r, bytes) and not legacy_replicas(r)]
            await send(self._reports(alone, "leaving"))
            self._joined.difference_update(alone)

    def deregistration_commands(self) -> list[KeyedCommand]:
        return self._reports(self._joined, "leaving")

    def _reports(self, keys: Iterable[str], status: str) -> list[KeyedCommand]:
        arguments = (self._replica, status, MISSING_AFTER_SECONDS)
        return [(key, ("EVAL", _REPORT, 2, key, f"{key}:roll", *arguments)) for key in keys]


def read_command(key: str) -> KeyedCommand:
    """Build the command whose reply `legacy_replicas` parses."""
    return key, ("GET", f"{key}:roll")


def legacy_replicas(reply: object) -> dict[str, float]:
    """Return the time of each legacy replica's last report, by its id."""
    try:
        seen = msgspec.json.decode(reply, type=dict[str, float]) if isinstance(reply, bytes) else {}
    except msgspec.DecodeError:
        return {}
    return {name: second for name, second in seen.items() if not name.startswith(_OWN_PREFIX)}
