"""Knows whether Redis is there, and makes up for deletes that it lost or never got."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

from redis.asyncio import ConnectionPool
from redis.exceptions import AskError, ResponseError, TryAgainError

from gateway.store.contract import StoreUnavailable
from gateway.store.redis.acl import name_denial
from gateway.store.redis.errors import (
    FAILURES,
    PrimaryChanged,
    Trouble,
    cause_of,
    is_answer,
    is_denial,
    is_full,
    is_timeout,
)
from gateway.store.redis.replicas import HEARTBEAT_SECONDS, SEEN_KEY, RedisReplicas
from gateway.store.redis.status import RedisStatus
from gateway.store.redis.topology.locators import Locator
from gateway.store.redis.topology.primaries import Keyed, Primaries
from gateway.supervisor import Supervisor

__all__ = ["RedisHealth", "cause_of"]

_TICK_SECONDS = 0.2  # for checks that send nothing, and for reconnecting
_CLOCK_READING_SECONDS = 30
# Two primaries may take writes for a moment. By this time every replica has left the old one.
_HANDOVER_SECONDS = 1


class RedisHealth:
    """After one failure, Redis counts as down until a heartbeat finds it again.

    `reset_keys` are deleted whenever another delete may have been lost: before Redis counts as
    back, after a failover, and when a replica has gone missing.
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
        self._recovered = asyncio.Event()
        self._waits: set[asyncio.Timeout] = set()
        self._tasks = (tasks or Supervisor()).child()
        self._tasks.start("redis_heartbeat", self._keep_beating)
        self._tasks.start("redis_review", self._keep_reviewing)

    def fail(self, error: Exception) -> StoreUnavailable:
        self.failures += 1
        now = time.monotonic()
        if isinstance(error, PrimaryChanged):
            self._handed_over_at = now + _HANDOVER_SECONDS
        for primary in self.primaries.probe_keys:
            primary.greeted = False
        self.status.note_outage(cause_of(error), answering=is_answer(error))
        self._replicas.alert()
        if self.available:
            self.available = False
            self._recovered.clear()
            # The others see a closed connection at their next tick, but silence only by asking.
            delay = HEARTBEAT_SECONDS if is_timeout(error) else _TICK_SECONDS
            self._noticed_by_all_at = now + delay + _TICK_SECONDS
            self.status.log_changes()
            while self._waits:
                if not (wait := self._waits.pop()).expired():
                    wait.reschedule(0)
        return self.unavailable()

    def unavailable(self) -> StoreUnavailable:
        return StoreUnavailable(self.status.describe())

    async def let_others_notice(self) -> None:
        """Wait until the other replicas know of this outage too, or this one has reset the keys."""
        deadline = max(self._noticed_by_all_at, self._handed_over_at)
        with suppress(TimeoutError):
            async with asyncio.timeout(deadline - time.monotonic()):
                await self._recovered.wait()

    @asynccontextmanager
    async def until_outage(self) -> AsyncIterator[None]:
        """Ends a long wait with a TimeoutError, since a deposed primary might never end it."""
        async with asyncio.timeout(None) as wait:
            self._waits.add(wait)
            try:
                yield
            finally:
                self._waits.discard(wait)

    async def close(self) -> None:
        await self._tasks.stop()
        # With deletes perhaps lost, staying in the registry makes the others reset the keys.
        if self.available and self.checked.is_set() and not self.primaries.locator.has_news():
            with suppress(*FAILURES):
                async with asyncio.timeout(min(3 * self._timeout, 2)):
                    for key, command in self._replicas.farewells():
                        await self.primaries.send(key, command)
        await self.primaries.close()

    async def _keep_beating(self) -> None:
        while True:
            try:
                await self._tick()
            except FAILURES as error:
                self.fail(error)
            except Exception:
                self.fail(Trouble("the heartbeat has failed"))  # nothing is cached unwatched
                raise
            finally:
                self.checked.set()
            self.status.log_changes()
            if self.status.current[0] != "up" or self._replicas.legacy.joined:
                self._replicas.alert()
            await asyncio.sleep(_TICK_SECONDS)

    async def _keep_reviewing(self) -> None:
        """Apart from the heartbeat, which must not wait for a replica of Redis."""
        await self.checked.wait()
        while True:
            failures = self.failures
            try:
                if self.available:
                    evicted = self.status.evicted_keys
                    await self.status.review(thorough=self._replicas.alerted)
                    if self.status.evicted_keys > evicted:
                        self._replicas.alert()
            except FAILURES as error:
                if failures == self.failures:
                    self.fail(error)
            await asyncio.sleep(HEARTBEAT_SECONDS if self.available else _TICK_SECONDS)

    async def _tick(self) -> None:
        if not (self.available and self.checked.is_set()):
            await self._connect()
        elif self.primaries.locator.has_news():
            raise PrimaryChanged
        elif self._replicas.heartbeat_due:
            await self._beat()
            self._replicas.wake_waiters()
        else:
            await self._replicas.legacy.update(self._send)
            if self._replicas.legacy.joined:  # they count on an outage being seen within a tick
                await self._send(self._probes())
            else:
                await self.primaries.require_connected()

    async def _connect(self) -> None:
        if self.primaries.locator.has_news():
            self.fail(PrimaryChanged())
        failures = self.failures
        await self.primaries.greet()
        self._next_clock_reading = 0
        await self._beat()
        if not self.available or await self._failed_over_before_start():
            for reply in await self.primaries.beat(
                [(key, ("DEL", key)) for key in self._reset_keys]
            ):
                if isinstance(reply, ResponseError):
                    raise reply
        await self.status.start_afresh()
        if failures == self.failures and time.monotonic() >= self._handed_over_at:
            self.available = True
            self._recovered.set()
            self.status.note_recovery()
            self._replicas.wake_waiters()

    async def _beat(self) -> None:
        if (asked_at := time.monotonic()) >= self._next_clock_reading:
            self._next_clock_reading = asked_at + _CLOCK_READING_SECONDS
            [reply] = await self._send([(SEEN_KEY, ("TIME",))])
            if isinstance(reply, list):
                self._replicas.clock.note(reply, asked_at)
        await self._replicas.beat(self._send)
        await self._replicas.legacy.update(self._send)
        await self._send(self._probes(but_for=SEEN_KEY))

    async def _failed_over_before_start(self) -> bool:
        """Whether a primary still holds the identity that a review left in its predecessor."""
        primaries = self.primaries.probe_keys
        marks = await self.primaries.beat([(key, ("GET", key)) for key in primaries.values()])
        return any(m not in (None, p.identity) for p, m in zip(primaries, marks, strict=True))

    def _probes(self, but_for: str | None = None) -> list[Keyed]:
        """Only a write shows a demotion or a full Redis. These change nothing, so cost no fsync."""
        written = but_for and self.primaries.of(but_for)
        primaries = self.primaries.probe_keys.items()
        absent = (f"{key}:absent" for primary, key in primaries if primary is not written)
        return [(key, ("SET", key, "", "XX")) for key in absent]

    async def _send(self, commands: list[Keyed]) -> list[Any]:
        """Raise for every error but those of a Redis that is full or is moving the key."""
        replies = await self.primaries.beat(commands)
        for (_, command), reply in zip(commands, replies, strict=True):
            if not isinstance(reply, ResponseError) or isinstance(reply, AskError | TryAgainError):
                continue
            if is_denial(reply):
                raise await name_denial(self.primaries, reply, command)
            if not is_full(reply):
                raise reply
            self.status.note_full(reply)
        return replies
