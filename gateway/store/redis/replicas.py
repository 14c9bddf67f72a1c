"""The registry of the gateway's replicas, which each replica updates with its heartbeat.

Format 1: the sorted set `seen1` holds each replica's id, scored by the time of its last heartbeat
on Redis's clock. Its member `alert` is scored by the time at which the latest recheck ends. The key
`replica1:<id>` holds a `_Registration` as JSON.
"""

import asyncio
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
    SendCommands,
    legacy_replicas,
    read_command,
)
from gateway.store.redis.topology.connection import Command
from gateway.store.redis.topology.primaries import KeyedCommand

HEARTBEAT_SECONDS = 1
SEEN_KEY = make_key("replicas", "seen1")
_RECHECK_MEMBER = "alert"
_RECHECK_SECONDS = 8  # long enough for a journal to detect its missing writers
_DAY = 86400
_LIFETIME_DAYS = 30  # a missing replica must stay on record for longer than any cache entry
_READ_ALL = ("ZRANGEBYSCORE", SEEN_KEY, "-inf", "+inf", "WITHSCORES")
_REMOVE = """
if (tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1])) or 0) <= tonumber(ARGV[2]) then
  redis.call('ZREM', KEYS[1], ARGV[1])
  redis.call('DEL', KEYS[2])
end
"""


class _Registration(Struct, frozen=True):
    reset_keys: tuple[str, ...]
    info: bytes | None


class RedisReplicas:
    """Implements `Replicas`, and cleans up after replicas that go missing.

    A missing replica may have died between a vendor write and the cache invalidation that follows
    it. So the replica that finds it missing deletes the missing one's `reset_keys`.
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
        self._saved: _Registration | None = None
        self._saved_at = 0.0
        self._registered = False
        self._next_heartbeat = 0.0
        self._recheck_unsent = False
        self._recheck_ends = 0.0
        self._wakeup = asyncio.Event()

    @property
    def rechecking(self) -> bool:
        return self._recheck_unsent or time.monotonic() < self._recheck_ends

    @property
    def heartbeat_due(self) -> bool:
        return time.monotonic() >= self._next_heartbeat

    def publish(self, info: bytes) -> None:
        if info != self._info:
            self._info, self._next_heartbeat = info, 0

    async def published(self) -> dict[str, bytes | None]:
        reads = [(SEEN_KEY, _READ_ALL), *map(read_command, self.legacy.epoch_keys)]
        seen, *legacy = await asyncio.gather(*(self._command(*each) for each in reads))
        since = self.clock.now() - MISSING_AFTER_SECONDS
        ids = [
            name for name, at in _scores(seen).items() if at >= since and name != _RECHECK_MEMBER
        ]
        saved = await self._command(SEEN_KEY, ("MGET", *map(_key_of, ids))) if ids else []
        infos = {
            name: _decode_registration(value).info for name, value in zip(ids, saved, strict=True)
        }
        listed: dict[str, bytes | None] = {
            name: info for name, info in (infos | {self.id: self._info}).items() if info is not None
        }
        for reply in legacy:
            listed |= {name: None for name, at in legacy_replicas(reply).items() if at > since - 1}
        return listed

    async def before_write(self, connection: str) -> None:
        async def send(commands: list[KeyedCommand]) -> list[Any]:
            return [await self._command(*each) for each in commands]

        with suppress(StoreUnavailable):
            await self.legacy.join_if_needed([make_key(connection, "epoch")], send)

    def request_recheck(self) -> None:
        if not self.rechecking:
            self._next_heartbeat = 0
        self._recheck_unsent = True

    async def wait_for_recheck(self, timeout: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._wakeup.wait()

    def wake_waiters(self) -> None:
        if self.rechecking:
            self._wakeup.set()
            self._wakeup.clear()

    async def heartbeat(self, send: SendCommands) -> None:
        """Report to the registry, and remove the replicas that have gone missing from it."""
        self._next_heartbeat = time.monotonic() + HEARTBEAT_SECONDS
        now, registration = self.clock.now(), _Registration(tuple(self._reset_keys), self._info)
        commands: list[Command] = [("ZADD", SEEN_KEY, now, self.id), _READ_ALL]
        if self._recheck_unsent:
            self._recheck_unsent, self._recheck_ends = False, time.monotonic() + _RECHECK_SECONDS
            commands.append(("ZADD", SEEN_KEY, now + _RECHECK_SECONDS, _RECHECK_MEMBER))
        if registering := registration != self._saved or now > self._saved_at + _DAY:
            lifetime = _LIFETIME_DAYS * _DAY * 1000
            commands.append(("PEXPIRE", SEEN_KEY, lifetime))
            commands.append(
                ("SET", _key_of(self.id), msgspec.json.encode(registration), "PX", lifetime)
            )
        try:
            added, seen, *others = await send([(SEEN_KEY, command) for command in commands])
        except ResponseError as error:
            if "WRONGTYPE" in str(error):  # the key is damaged, so no replica can use it
                await send([(SEEN_KEY, ("DEL", SEEN_KEY))])
            raise
        if registering and others[-1] == b"OK":
            self._saved, self._saved_at = registration, now
        if added == 1 and self._registered:  # Redis lost data, or a replica found this one missing
            self._saved = None
            self.request_recheck()
        self._registered = True
        if isinstance(seen, list):
            await self._process_registry(_scores(seen), now, send)

    def deregistration_commands(self) -> list[KeyedCommand]:
        return [
            _removal_command(self.id, self.clock.now() + _DAY),
            *self.legacy.deregistration_commands(),
        ]

    async def _process_registry(
        self, seen: dict[str, float], now: float, send: SendCommands
    ) -> None:
        """Adopt another replica's recheck request, and clean up after missing replicas."""
        recheck_left = min(seen.pop(_RECHECK_MEMBER, 0) - now, _RECHECK_SECONDS)
        self._recheck_ends = max(self._recheck_ends, time.monotonic() + recheck_left)
        since = now - MISSING_AFTER_SECONDS
        missing = [name for name, at in seen.items() if at < since and name != self.id]
        self.alive = frozenset(seen.keys() - missing) | {self.id}
        if missing:
            self.request_recheck()
            saved = await send([(SEEN_KEY, ("GET", _key_of(name))) for name in missing])
            keys = {
                key
                for each in saved
                for key in _decode_registration(each).reset_keys or self._reset_keys
            }
            if all(isinstance(n, int) for n in await send([(key, ("DEL", key)) for key in keys])):
                await send([_removal_command(name, since) for name in missing])


def _key_of(replica: str) -> str:
    return make_key("replicas", "replica1", replica)


def _removal_command(replica: str, unless_seen_after: float) -> KeyedCommand:
    return SEEN_KEY, ("EVAL", _REMOVE, 2, SEEN_KEY, _key_of(replica), replica, unless_seen_after)


def _scores(reply: list[bytes]) -> dict[str, float]:
    return dict(zip(map(bytes.decode, reply[::2]), map(float, reply[1::2]), strict=True))


def _decode_registration(saved: object) -> _Registration:
    if isinstance(saved, bytes):
        with suppress(msgspec.DecodeError):
            return msgspec.json.decode(saved, type=_Registration)
    return _Registration((), None)
