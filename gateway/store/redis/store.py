"""Implements the store contract on Redis."""

import asyncio
import math
import os
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from gateway.store.contract import Diagnosis, Edit, StoreState, StoreUnavailable, make_key
from gateway.store.local.store import MemoryStore
from gateway.store.redis import scripts
from gateway.store.redis.acl import ERASURE_COMMANDS, KNOWN_COMMANDS, find_denied, identify_denial
from gateway.store.redis.batching import ReadBatcher
from gateway.store.redis.coordination import (
    RedisCounter,
    RedisDurableValue,
    RedisExpiringSets,
    RedisLockQueue,
)
from gateway.store.redis.durability import DurabilityReport, Issue, check_durability
from gateway.store.redis.errors import REDIS_ERRORS, cause_of, is_command_error, is_denial, is_full
from gateway.store.redis.health import RedisHealth
from gateway.store.redis.journal import RedisJournal
from gateway.store.redis.memory_guard import CacheEvictor
from gateway.store.redis.replicas import RedisReplicas
from gateway.store.redis.topology.connection import Command
from gateway.store.redis.topology.options import RedisCredentials, configure
from gateway.supervisor import Supervisor

_TIMEOUT_WHILE_DOWN = 0.25
_TOLERATED_SKEW_SECONDS = 2
_KEYS_PER_SCAN = 1000
_VALUES_PER_READ = 50
_ABSENT = make_key("probe", "absent")


class RedisStore:
    """While Redis is down, calls fail at once. `RedisHealth` explains `reset_keys`."""

    def __init__(
        self,
        url: str,
        timeout: float,
        ca_file: str | None,
        reset_keys: Sequence[str],
        credentials: RedisCredentials | None = None,
        tasks: Supervisor | None = None,
    ) -> None:
        pool, locator = configure(url, timeout, ca_file, credentials, tasks)
        self.replicas = RedisReplicas(self._command, reset_keys)
        self.fallback = MemoryStore(Path(os.devnull), 0)
        self.now = self.replicas.clock.now
        self._timeout = timeout
        self._reads = ReadBatcher(self._read)
        self._health = RedisHealth(pool, timeout, reset_keys, locator, self.replicas, tasks)
        self._primaries = self._health.primaries
        self._evictor = CacheEvictor(self._primaries)

    @property
    def available(self) -> bool:
        return self._health.available

    @property
    def writable(self) -> bool:
        return self._health.status.current[0] == "up"

    @property
    def caught_up(self) -> bool:
        return self._health.status.caught_up

    @property
    def low_on_memory(self) -> bool:
        return self._health.status.low_on_memory

    @property
    def failures(self) -> int:
        """A count that rises with every outage and failover, however short."""
        return self._health.failures

    @property
    def checked(self) -> bool:
        return self._health.checked.is_set()

    @property
    def state(self) -> StoreState:
        return self._health.status.current[0] if self.checked else "unknown"

    async def recovers_soon(self) -> bool:
        return await self._health.recovers_soon()

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        return await self._reads.get(keys)

    async def put(
        self, key: str, value: bytes, ttl: float, *, evictable: bool = True, durable: bool = True
    ) -> None:
        if not evictable:
            self._evictor.untrack(key)
            await self._command(key, ("SET", key, value, "PX", _milliseconds(ttl)), durable=durable)
        elif await self.script(scripts.PUT_EVICTABLE, [key], value, _milliseconds(ttl)):
            self._evictor.track(key)
        else:
            raise _low_memory_error()

    async def claim(
        self, key: str, value: bytes, ttl: float, *, evictable: bool = True, durable: bool = True
    ) -> bytes:
        lua = scripts.CLAIM_EVICTABLE if evictable else scripts.CLAIM
        durable = durable and not evictable
        holder = await self.script(lua, [key], value, _milliseconds(ttl), durable=durable)
        if holder is None:
            raise _low_memory_error()
        return bytes(holder)

    async def renew(self, key: str, value: bytes, ttl: float) -> bool:
        return bool(await self.script(scripts.RENEW, [key], value, _milliseconds(ttl)))

    async def release(self, key: str, value: bytes) -> None:
        await self.script(scripts.RELEASE, [key], value)

    async def swap(self, key: str, expected: bytes, value: bytes, ttl: float) -> bool:
        return bool(await self.script(scripts.SWAP, [key], expected, value, _milliseconds(ttl)))

    async def compare_and_set(self, key: str, expected: bytes, value: bytes, ttl: float) -> bool:
        arguments = (expected, value, _milliseconds(ttl))
        return bool(await self.script(scripts.COMPARE_AND_SET, [key], *arguments, durable=True))

    async def script(
        self, lua: str, keys: Sequence[str], *arguments: bytes | str | float, durable: bool = False
    ) -> Any:
        """Run a script on keys of one group. `durable` waits until a replica has its writes."""
        command = ("EVAL", lua, len(keys), *keys, *arguments)
        return await self._command(keys[0] if keys else "", command, durable=durable)

    async def await_entries(self, key: str, after: str, timeout: float) -> bool:
        """Wait, on a connection of its own, for a stream to have an entry after this id."""
        await self._require_available()
        command = ("XREAD", "COUNT", 1, "BLOCK", _milliseconds(timeout), "STREAMS", key, after)
        try:
            async with self._health.until_outage():
                return bool(await self._primaries.send(key, command, blocks=timeout + 1))
        except REDIS_ERRORS as error:
            if not self.available:
                raise self._health.unavailable() from None
            if is_command_error(error):
                raise await self._failure(error, command) from None
            # A proxy may drop a connection that is only waiting, so this is not an outage.
            raise StoreUnavailable(f"Redis is unreachable: {cause_of(error)}.") from None

    async def delete(self, keys: Sequence[str]) -> None:
        # A delete is tried even while Redis counts as down, because Redis may be back and other
        # replicas may already be reading from it.
        await self._health.checked.wait()
        timeout = None if self.available else min(self._timeout, _TIMEOUT_WHILE_DOWN)
        try:
            async with asyncio.timeout(timeout):
                await self._primaries.send(keys[0], ("DEL", *keys))
        except REDIS_ERRORS as error:
            raise self._health.fail(error) from None
        finally:
            if not self.available:
                await self._health.wait_for_other_replicas()

    async def reserve(self, key: str, interval: float, max_wait: float) -> float:
        microseconds = (math.ceil(interval * 1e6), math.ceil(max_wait * 1e6))
        return int(await self.script(scripts.RESERVE, [key], *microseconds)) / 1e6

    async def load(self, key: str) -> bytes | None:
        return (await self.get([key]))[0]

    async def save(self, key: str, value: bytes) -> None:
        await self._command(key, ("SET", key, value), durable=True)

    async def save_member(self, key: str, name: str, until: float) -> None:
        await self.script(scripts.SAVE_MEMBER, [key], name, until, self.now(), durable=True)

    async def load_members(self, key: str, names: Sequence[str]) -> list[float | None]:
        scores = await self.script(scripts.LOAD_MEMBERS, [key], *names)
        return [None if score is None else float(score) for score in scores]

    def durable_value(self, group: str, name: str, until: float) -> RedisDurableValue:
        return RedisDurableValue(self, group, name, until)

    async def require_rewrite(self) -> None:
        await self._require_available()
        try:
            # This bypasses `_command`, where a denial would mark the whole store as degraded.
            denied = await find_denied(self._primaries, ERASURE_COMMANDS)
        except REDIS_ERRORS as error:
            raise self._health.fail(error) from None
        if denied:
            raise StoreUnavailable(
                f"Redis denies {', '.join(sorted(denied))}, so an erasure cannot remove what the "
                "gateway holds there. docs/guides/redis.md has the ACL."
            )

    async def rewrite(self, prefix: str, edit: Edit) -> None:
        await self.require_rewrite()

        async def rewrite_one(key: str, held: bytes | None) -> None:
            while held and (value := edit(held)) != held:
                held = await self.script(scripts.REWRITE, [key], held, value, durable=True)

        cursor, failures = None, self.failures
        while cursor != b"0":
            scan = ("SCAN", cursor or 0, "MATCH", f"{prefix}*", "COUNT", _KEYS_PER_SCAN)
            cursor, found = await self._command(prefix, scan)
            for start in range(0, len(found), _VALUES_PER_READ):
                keys = [key.decode() for key in found[start : start + _VALUES_PER_READ]]
                await asyncio.gather(*map(rewrite_one, keys, await self.get(keys)))
        if self.failures != failures:  # a SCAN cursor is not valid on another server
            raise StoreUnavailable("Redis failed during the search, which may have missed keys.")

    async def rewrite_durable_values(self, group: str, edit: Edit) -> None:
        await self.rewrite(make_key(group, "receipt", ""), edit)

    def counter(self, key: str, ttl: float) -> RedisCounter:
        return RedisCounter(self, key, ttl)

    def expiring_sets(self, ttl: float) -> RedisExpiringSets:
        return RedisExpiringSets(self, ttl)

    def lock_queue(self, key: str, lease: float) -> RedisLockQueue:
        return RedisLockQueue(self, key, lease)

    def journal(self, key: str, retention: float, max_bytes: int) -> RedisJournal:
        return RedisJournal(self, key, retention, max_bytes)

    async def diagnose(self, *, journals: bool) -> Diagnosis:
        try:
            report, denied = await self.inspect()
        except StoreUnavailable as error:
            return Diagnosis("FAIL", "redis", f"{error.detail} Check `redis_url` and the server.")
        # Only journals use streams, whose commands start with X.
        if names := ", ".join(sorted(each for each in denied if journals or each[0] != "X")):
            text = f"It denies {names}. docs/guides/redis.md has the ACL."
            report.issues.append(Issue(text, fatal=True))
        if abs(skew := time.time() - self.now()) > _TOLERATED_SKEW_SECONDS:
            side = "ahead of" if skew > 0 else "behind"
            remedy = "Signed URLs and tokens depend on it, so synchronize the clocks."
            text = f"This machine's clock is {abs(skew):.0f} s {side} Redis's. {remedy}"
            report.issues.append(Issue(text))
        return report.diagnosis()

    async def inspect(self) -> tuple[DurabilityReport, set[str]]:
        """Test a write on each primary. Return the durability report and the denied commands."""
        await self._require_available()
        for key in self._primaries.probe_keys.values():
            await self.put(f"{key}:check", b"check", 1, evictable=False)
        try:
            return await check_durability(self._primaries), await find_denied(
                self._primaries, KNOWN_COMMANDS
            )
        except REDIS_ERRORS as error:
            raise self._health.fail(error) from None

    async def eviction_policy(self) -> str | None:
        """Return `maxmemory-policy` if Redis reports it. Only code written for 0.1 calls this."""
        return (await self.inspect())[0].policy

    async def close(self) -> None:
        await self._health.close()

    async def _require_available(self) -> None:
        await self._health.checked.wait()
        if not self.available:
            raise self._health.unavailable()

    async def _read(self, keys: list[str]) -> Any:
        read = ("MGET", *keys)
        if self._primaries.locator.follows_redirects:
            return await self._command(keys[0], read, blocks=0)
        # A demoted primary still answers reads, and soon has its successor's older data. Only a
        # write reveals the demotion, so a write that changes nothing goes in the same packet.
        return await self._command(keys[0], ("DEL", _ABSENT), read, blocks=0)

    async def _command(
        self, key: str, *commands: Command, durable: bool = False, blocks: float | None = None
    ) -> Any:
        """Send commands to the key's primary. If Redis is full, evict cache entries and retry."""
        await self._require_available()
        failures = self._health.failures
        send = partial(self._primaries.send, key, *commands, durable=durable, blocks=blocks)
        try:
            try:
                reply = await send()
            except REDIS_ERRORS as error:
                if not is_full(error):
                    raise
                await self._evictor.evict()
                reply = await send()
        except REDIS_ERRORS as error:
            raise await self._failure(error, commands[-1]) from None
        if failures != self._health.failures:  # the reply may come from a server with older data
            raise StoreUnavailable("Redis was interrupted during a command.")
        return reply

    async def _failure(self, error: Exception, command: Command) -> StoreUnavailable:
        """Record a command's error in the status, and return the error to raise in its place."""
        if not is_command_error(error):
            return self._health.fail(error)
        if is_full(error):
            self._health.status.note_full(error)
        elif is_denial(error):
            try:
                error = await identify_denial(self._primaries, error, command)
            except REDIS_ERRORS as failure:
                return self._health.fail(failure)
            self._health.status.note_denial(error)
        return StoreUnavailable(f"Redis refuses a command: {cause_of(error)}.")


def _milliseconds(seconds: float) -> int:
    return max(math.ceil(seconds * 1000), 1)


def _low_memory_error() -> StoreUnavailable:
    return StoreUnavailable("Redis is near its `maxmemory`, and the rest is not for the cache.")
