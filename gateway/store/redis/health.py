"""Monitors Redis with a heartbeat, and makes up for deletes that Redis lost or never received."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

from redis.asyncio import ConnectionPool
from redis.exceptions import AskError, ResponseError, TryAgainError

from gateway.store.contract import StoreUnavailable
from gateway.store.redis.acl import identify_denial
from gateway.store.redis.errors import (
    REDIS_ERRORS,
    DiagnosedError,
    PrimaryChangedError,
    cause_of,
    is_denial,
    is_error_reply,
    is_full,
    is_timeout,
)
from gateway.store.redis.replicas import HEARTBEAT_SECONDS, SEEN_KEY, RedisReplicas
from gateway.store.redis.status import RedisStatus
from gateway.store.redis.topology.connection import first_error
from gateway.store.redis.topology.locators import Locator
from gateway.store.redis.topology.primaries import KeyedCommand, Primaries
from gateway.supervisor import Supervisor

_TICK_SECONDS = 0.2  # for checks that send nothing, and for reconnecting
_CLOCK_READING_SECONDS = 30
# In a failover, two primaries may briefly both take writes. After this long, every replica of the
# gateway has left the old one.
_HANDOVER_SECONDS = 1
_BRIEF_OUTAGE_SECONDS = 2


class RedisHealth:
    """After one failure, Redis counts as down until a heartbeat succeeds again.

    `reset_keys` are the cache epochs. They are deleted whenever another delete may have been lost:
    before Redis counts as up again, after a failover, and when a replica has gone missing.
    """

    def __init__(
        self,
        pool: ConnectionPool,
        timeout: float,
        reset_keys: Sequence[str],
        locator: Locator | None = None,
        replicas: RedisReplicas | None = None,
        tasks: Supervisor | None = None,
    ) -> None:
        self.available = True
        self.failures = 0
        self.checked = asyncio.Event()  # set once the first heartbeat is over
        self.primaries = Primaries(pool, locator or Locator(), timeout)
        self.status = RedisStatus(self.primaries)
        self._replicas = replicas or RedisReplicas(self.primaries.send, reset_keys)
        self._timeout = timeout
        self._reset_keys = reset_keys
        self._next_clock_reading = 0.0
        self._noticed_by_all_at = 0.0
        self._handed_over_at = 0.0
        self._down_since = 0.0
        self._recovered = asyncio.Event()
        self._waits: set[asyncio.Timeout] = set()
        self._tasks = (tasks or Supervisor()).child()
        self._tasks.start("redis_heartbeat", self._keep_ticking)
        self._tasks.start("redis_review", self._keep_refreshing)

    def fail(self, error: Exception) -> StoreUnavailable:
        """Mark Redis as down, and return the error for the caller to raise."""
        self.failures += 1
        now = time.monotonic()
        if isinstance(error, PrimaryChangedError):
            self._handed_over_at = now + _HANDOVER_SECONDS
        for primary in self.primaries:
            primary.handshake_done = False
        self.status.note_outage(cause_of(error), reachable=is_error_reply(error))
        self._replicas.request_recheck()
        if self.available:
            self.available = False
            self._down_since = now
            self._recovered.clear()
            # Other replicas see a closed connection at their next tick, but a server that hangs
            # only at their next heartbeat.
            delay = HEARTBEAT_SECONDS if is_timeout(error) else _TICK_SECONDS
            self._noticed_by_all_at = now + delay + _TICK_SECONDS
            self.status.log_changes()
            while self._waits:
                if not (wait := self._waits.pop()).expired():
                    wait.reschedule(0)
        return self.unavailable()

    def unavailable(self) -> StoreUnavailable:
        return StoreUnavailable(self.status.describe())

    async def wait_for_other_replicas(self) -> None:
        """Wait until the other replicas have noticed this outage, or this one has recovered.

        Until then, they could serve a cache entry that a failed delete should have invalidated.
        """
        await self._wait_for_recovery(max(self._noticed_by_all_at, self._handed_over_at))

    let_others_notice = wait_for_other_replicas  # its name in release 0.1

    async def recovers_soon(self) -> bool:
        if not self.available:
            await self._wait_for_recovery(self._down_since + _BRIEF_OUTAGE_SECONDS)
        return self.available

    async def _wait_for_recovery(self, deadline: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(deadline - time.monotonic()):
                await self._recovered.wait()

    @asynccontextmanager
    async def until_outage(self) -> AsyncIterator[None]:
        """Raise TimeoutError in the block if Redis goes down. A demoted primary may never reply."""
        async with asyncio.timeout(None) as wait:
            self._waits.add(wait)
            try:
                yield
            finally:
                self._waits.discard(wait)

    async def close(self) -> None:
        await self._tasks.stop()
        # If deletes may have been lost, this replica stays in the registry. The others then find it
        # missing and delete its `reset_keys`.
        if (
            self.available
            and self.checked.is_set()
            and not self.primaries.locator.primary_changed()
        ):
            with suppress(*REDIS_ERRORS):
                async with asyncio.timeout(min(3 * self._timeout, 2)):
                    for key, command in self._replicas.deregistration_commands():
                        await self.primaries.send(key, command)
        await self.primaries.close()

    async def _keep_ticking(self) -> None:
        while True:
            try:
                await self._tick()
            except REDIS_ERRORS as error:
                self.fail(error)
            except Exception:
                # The cache must not be used while nothing monitors Redis.
                self.fail(DiagnosedError("the heartbeat has failed"))
                raise
            finally:
                self.checked.set()
            self.status.log_changes()
            if self.status.current[0] != "up" or self._replicas.legacy.joined:
                self._replicas.request_recheck()
            await asyncio.sleep(_TICK_SECONDS)

    async def _keep_refreshing(self) -> None:
        """Refresh the status in a task of its own, so that WAIT never delays the heartbeat."""
        await self.checked.wait()
        while True:
            failures = self.failures
            try:
                if self.available:
                    evicted = self.status.evicted_keys
                    await self.status.refresh(thorough=self._replicas.rechecking)
                    if self.status.evicted_keys > evicted:
                        self._replicas.request_recheck()
            except REDIS_ERRORS as error:
                if failures == self.failures:
                    self.fail(error)
            await asyncio.sleep(HEARTBEAT_SECONDS if self.available else _TICK_SECONDS)

    async def _tick(self) -> None:
        if not (self.available and self.checked.is_set()):
            await self._connect()
        elif self.primaries.locator.primary_changed():
            raise PrimaryChangedError
        elif self._replicas.heartbeat_due:
            await self._heartbeat()
            self._replicas.wake_waiters()
        else:
            await self._replicas.legacy.update(self._send)
            # Legacy replicas expect the others to notice an outage within a tick.
            if self._replicas.legacy.joined:
                await self._send(self._probes())
            else:
                await self.primaries.require_connected()

    async def _connect(self) -> None:
        """Shake hands with the primaries, reset the keys if needed, and mark Redis as up."""
        if self.primaries.locator.primary_changed():
            self.fail(PrimaryChangedError())
        failures = self.failures
        await self.primaries.handshake()
        self._next_clock_reading = 0
        await self._heartbeat()
        if not self.available or await self._failed_over_before_start():
            deletes = [(key, ("DEL", key)) for key in self._reset_keys]
            if error := first_error(await self.primaries.send_heartbeat(deletes)):
                raise error
        await self.status.reset()
        if failures == self.failures and time.monotonic() >= self._handed_over_at:
            self.available = True
            self._recovered.set()
            self.status.note_recovery()
            self._replicas.wake_waiters()

    async def _heartbeat(self) -> None:
        if (asked_at := time.monotonic()) >= self._next_clock_reading:
            self._next_clock_reading = asked_at + _CLOCK_READING_SECONDS
            [reply] = await self._send([(SEEN_KEY, ("TIME",))])
            if isinstance(reply, list):
                self._replicas.clock.note(reply, asked_at)
        await self._replicas.heartbeat(self._send)
        await self._replicas.legacy.update(self._send)
        await self._send(self._probes(except_for=SEEN_KEY))

    async def _failed_over_before_start(self) -> bool:
        """Whether a primary holds another server's identity, which `Primary.refresh` wrote."""
        primaries = self.primaries.probe_keys
        saved = await self.primaries.send_heartbeat(
            [(key, ("GET", key)) for key in primaries.values()]
        )
        return any(
            identity not in (None, primary.identity)
            for primary, identity in zip(primaries, saved, strict=True)
        )

    def _probes(self, except_for: str | None = None) -> list[KeyedCommand]:
        """Build a write for each primary, except for the one that holds the key `except_for`.

        Only a write reveals a demotion or a full Redis. These writes change nothing, so they cost
        no fsync.
        """
        written = except_for and self.primaries.of(except_for)
        primaries = self.primaries.probe_keys.items()
        absent = (f"{key}:absent" for primary, key in primaries if primary is not written)
        return [(key, ("SET", key, "", "XX")) for key in absent]

    async def _send(self, commands: list[KeyedCommand]) -> list[Any]:
        """Send heartbeat commands. Raise any error, unless Redis is full or is moving the key."""
        replies = await self.primaries.send_heartbeat(commands)
        for (_, command), reply in zip(commands, replies, strict=True):
            if not isinstance(reply, ResponseError) or isinstance(reply, AskError | TryAgainError):
                continue
            if is_denial(reply):
                raise await identify_denial(self.primaries, reply, command)
            if not is_full(reply):
                raise reply
            self.status.note_full(reply)
        return replies
