"""The registry of the gateway's replicas, which each of them updates with its heartbeat.

Format 1: the sorted set `seen1` has each replica's id, scored by the time of its last heartbeat
on Redis's clock, and the member `alert`, scored by the time at which the last alert ends. The key
`replica1:<id>` holds a `_Description` as JSON.
"""

import asyncio
import builtins
import secrets
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any

import msgspec
from msgspec import Struct
from redis.exceptions import ResponseError

from gateway.store.contract import StoreUnavailable, make_key
from gateway.store.redis.clock import RedisClock
from gateway.store.redis.legacy_heartbeat import (
    MISSING_AFTER_SECONDS,
    LegacyHeartbeat,
    Send,
    earlier_replicas,
    search,
)
from gateway.store.redis.topology.primaries import Keyed
from gateway.store.redis.topology.wire import Command

HEARTBEAT_SECONDS = 1
SEEN_KEY = make_key("replicas", "seen1")
_ALERT = "alert"
_ALERT_SECONDS = 8  # long enough for a journal to judge its writers
_DAY = 86400
_LIFETIME_DAYS = 30  # a missing replica must be on record for longer than anything is cached
_READ_ALL = ("ZRANGEBYSCORE", SEEN_KEY, "-inf", "+inf", "WITHSCORES")
_REMOVE = """
if (tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1])) or 0) <= tonumber(ARGV[2]) then
  redis.call('ZREM', KEYS[1], ARGV[1])
  redis.call('DEL', KEYS[2])
end
"""


class _Description(Struct, frozen=True):
    reset_keys: tuple[str, ...]
    info: bytes | None


class RedisReplicas:
    """A replica that goes missing may have died between a write and the delete that follows it.

    So whoever finds it missing deletes its `reset_keys`.
    """

    def __init__(
        self, command: Callable[[str, Command], Awaitable[Any]], reset_keys: Sequence[str]
    ) -> None:
        self.id = secrets.token_hex(8)
        self.alive = frozenset([self.id])
        self.clock = RedisClock()
        self.legacy = LegacyHeartbeat(self.id, reset_keys)
        self._command = command
        self._reset_keys = reset_keys
        self._info: bytes | None = None
        self._saved: _Description | None = None
        self._saved_at = 0.0
        self._registered = False
        self._next_heartbeat = 0.0
        self._alert_unsent = False
        self._alert_ends = 0.0
        self._alerts = asyncio.Event()

    @property
    def alerted(self) -> bool:
        return self._alert_unsent or time.monotonic() < self._alert_ends

    @property
    def heartbeat_due(self) -> bool:
        return time.monotonic() >= self._next_heartbeat

    def publish(self, info: bytes) -> None:
        if info != self._info:
            self._info, self._next_heartbeat = info, 0

    async def list(self) -> dict[str, bytes | None]:
        reads = [(SEEN_KEY, _READ_ALL), *map(search, self.legacy.guarded_keys)]
        seen, *legacy = await asyncio.gather(*(self._command(*each) for each in reads))
        since = self.clock.now() - MISSING_AFTER_SECONDS
        ids = [name for name, at in _scores(seen).items() if at >= since and name != _ALERT]
        saved = await self._command(SEEN_KEY, ("MGET", *map(_key_of, ids))) if ids else []
        infos = {name: _described(value).info for name, value in zip(ids, saved, strict=True)}
        listed: dict[str, bytes | None] = {
            name: info for name, info in (infos | {self.id: self._info}).items() if info is not None
        }
        for reply in legacy:
            listed |= {name: None for name, at in earlier_replicas(reply).items() if at > since - 1}
        return listed

    async def before_write(self, connection: str) -> None:
        async def send(commands: builtins.list[Keyed]) -> builtins.list[Any]:
            return [await self._command(*each) for each in commands]

        with suppress(StoreUnavailable):
            await self.legacy.join_if_needed([make_key(connection, "epoch")], send)

    def alert(self) -> None:
        if not self.alerted:
            self._next_heartbeat = 0
        self._alert_unsent = True

    async def wait_for_alert(self, patience: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                await self._alerts.wait()

    def wake_waiters(self) -> None:
        if self.alerted:
            self._alerts.set()
            self._alerts.clear()

    async def beat(self, send: Send) -> None:
        """Report to the registry, and remove from it the replicas that have gone missing."""
        self._next_heartbeat = time.monotonic() + HEARTBEAT_SECONDS
        now, description = self.clock.now(), _Description(tuple(self._reset_keys), self._info)
        commands: builtins.list[Command] = [("ZADD", SEEN_KEY, now, self.id), _READ_ALL]
        if self._alert_unsent:
            self._alert_unsent, self._alert_ends = False, time.monotonic() + _ALERT_SECONDS
            commands.append(("ZADD", SEEN_KEY, now + _ALERT_SECONDS, _ALERT))
        if describing := description != self._saved or now > self._saved_at + _DAY:
            lifetime = _LIFETIME_DAYS * _DAY * 1000
            commands.append(("PEXPIRE", SEEN_KEY, lifetime))
            commands.append(
                ("SET", _key_of(self.id), msgspec.json.encode(description), "PX", lifetime)
            )
        try:
            added, seen, *others = await send([(SEEN_KEY, command) for command in commands])
        except ResponseError as error:
            if "WRONGTYPE" in str(error):  # damaged, and of no use to any replica
                await send([(SEEN_KEY, ("DEL", SEEN_KEY))])
            raise
        if describing and others[-1] == b"OK":
            self._saved, self._saved_at = description, now
        if added == 1 and self._registered:  # Redis has lost data, or this replica was missed
            self._saved = None
            self.alert()
        self._registered = True
        if isinstance(seen, builtins.list):
            await self._review(_scores(seen), now, send)

    def farewells(self) -> builtins.list[Keyed]:
        return [_removal(self.id, self.clock.now() + _DAY), *self.legacy.farewells()]

    async def _review(self, seen: dict[str, float], now: float, send: Send) -> None:
        alert_left = min(seen.pop(_ALERT, 0) - now, _ALERT_SECONDS)
        self._alert_ends = max(self._alert_ends, time.monotonic() + alert_left)
        since = now - MISSING_AFTER_SECONDS
        missing = [name for name, at in seen.items() if at < since and name != self.id]
        self.alive = frozenset(seen.keys() - missing) | {self.id}
        if missing:
            self.alert()
            saved = await send([(SEEN_KEY, ("GET", _key_of(name))) for name in missing])
            keys = {
                key for each in saved for key in _described(each).reset_keys or self._reset_keys
            }
            if all(isinstance(n, int) for n in await send([(key, ("DEL", key)) for key in keys])):
                await send([_removal(name, since) for name in missing])


def _key_of(replica: str) -> str:
    return make_key("replicas", "replica1", replica)


def _removal(replica: str, unless_seen_after: float) -> Keyed:
    return SEEN_KEY, ("EVAL", _REMOVE, 2, SEEN_KEY, _key_of(replica), replica, unless_seen_after)


def _scores(reply: list[bytes]) -> dict[str, float]:
    return dict(zip(map(bytes.decode, reply[::2]), map(float, reply[1::2]), strict=True))


def _described(saved: object) -> _Description:
    if isinstance(saved, bytes):
        with suppress(msgspec.DecodeError):
            return msgspec.json.decode(saved, type=_Description)
    return _Description((), None)
