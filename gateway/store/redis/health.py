"""Knows whether Redis is there, and makes up for deletes that it lost or never got."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, suppress

from redis.asyncio import ConnectionPool
from redis.exceptions import AskError, ResponseError, TryAgainError

from gateway.store.contract import StoreUnavailable
from gateway.store.redis.acl import name_denial
from gateway.store.redis.errors import (
    FAILURES,
    PrimaryChanged,
    cause_of,
    is_answer,
    is_denial,
    is_full,
)
from gateway.store.redis.heartbeat import ROLL_CALL, roll_call
from gateway.store.redis.status import RedisStatus
from gateway.store.redis.topology.locators import Locator
from gateway.store.redis.topology.primaries import Keyed, Primaries
from gateway.store.redis.topology.tasks import stop

__all__ = ["RedisHealth", "cause_of"]

_HEARTBEAT_SECONDS = 0.2
_ROLL_CALL_SECONDS = 1
# Two primaries may take writes for a moment. By this time every replica has left the old one.
_SETTLING_SECONDS = 1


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
    ) -> None:
        self.available = True
        self.failures = 0
        self.checked = asyncio.Event()  # set once the first heartbeat is over
        self.primaries = Primaries(pool, locator or Locator(), timeout)
        self.condition = RedisStatus(self.primaries)
        self._timeout = timeout
        self._reset_keys = reset_keys
        self._replica = secrets.token_hex(8)
        self._next_roll_call = 0.0
        self._noticed_by_all_at = 0.0
        self._settled_at = 0.0
        self._waits: set[asyncio.Timeout] = set()
        self._tasks = [asyncio.create_task(self._watch()), asyncio.create_task(self._review())]

    def fail(self, error: Exception) -> StoreUnavailable:
        self.failures += 1
        now = time.monotonic()
        if isinstance(error, PrimaryChanged):
            self._settled_at = now + _SETTLING_SECONDS
        for primary in self.primaries.probe_keys:
            primary.watched = False
        self.condition.note_outage(cause_of(error), answering=is_answer(error))
        if self.available:
            self.available = False
            self._noticed_by_all_at = now + 2 * _HEARTBEAT_SECONDS
            self.condition.log_changes()
            while self._waits:
                if not (wait := self._waits.pop()).expired():
                    wait.reschedule(0)
        return self.unavailable()

    def unavailable(self) -> StoreUnavailable:
        return StoreUnavailable(self.condition.describe())

    async def let_others_notice(self) -> None:
        """Wait until the other replicas know of this outage too, or this one has reset the keys."""
        await asyncio.sleep(max(self._noticed_by_all_at, self._settled_at) - time.monotonic())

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
        await stop(self._tasks)
        # With deletes perhaps lost, staying on the roll makes the others reset the keys.
        if self.available and self.checked.is_set() and not self.primaries.locator.has_news():
            with suppress(*FAILURES):
                async with asyncio.timeout(min(self._timeout, 1)):
                    for key, command in self._roll_call("leaving"):
                        await self.primaries.send(key, command)
        await self.primaries.close()

    async def _watch(self) -> None:
        while True:
            try:
                await self._beat()
            except FAILURES as error:
                self.fail(error)
            finally:
                self.checked.set()
            self.condition.log_changes()
            await asyncio.sleep(_HEARTBEAT_SECONDS)

    async def _review(self) -> None:
        """Apart from the heartbeat, which must not wait for a replica."""
        await self.checked.wait()
        while True:
            failures = self.failures
            try:
                if self.available:
                    await self.condition.review()
            except FAILURES as error:
                if failures == self.failures:
                    self.fail(error)
            await asyncio.sleep(_ROLL_CALL_SECONDS if self.available else _HEARTBEAT_SECONDS)

    async def _beat(self) -> None:
        if not (self.available and self.checked.is_set()):
            await self._connect()
        elif self.primaries.locator.has_news():
            raise PrimaryChanged
        elif time.monotonic() >= self._next_roll_call:
            self._next_roll_call = time.monotonic() + _ROLL_CALL_SECONDS
            await self._probe(self._roll_call("here"))
        else:
            await self._probe([])

    async def _connect(self) -> None:
        if self.primaries.locator.has_news():
            self.fail(PrimaryChanged())
        failures = self.failures
        await self.primaries.greet()
        await self._probe(self._roll_call("here"))
        if not self.available or await self._failed_over_before_start():
            for reply in await self.primaries.beat((key, ("DEL", key)) for key in self._reset_keys):
                if isinstance(reply, ResponseError):
                    raise reply
        await self.condition.start_afresh()
        if failures == self.failures and time.monotonic() >= self._settled_at:
            self.available = True
            self.condition.note_recovery()

    async def _failed_over_before_start(self) -> bool:
        """Whether a primary still holds the identity that a review left in its predecessor."""
        for primary, key in self.primaries.probe_keys.items():
            if await self.primaries.beat([(key, ("GET", key))]) not in ([None], [primary.identity]):
                return True
        return False

    async def _probe(self, roll_calls: Iterable[Keyed]) -> None:
        # Only a write shows a demotion or a full Redis. This one changes nothing, and so costs
        # no fsync.
        absent = (f"{key}:absent" for key in self.primaries.probe_keys.values())
        probes = [(key, ("SET", key, "", "XX")) for key in absent]
        for reply in await self.primaries.beat([*probes, *roll_calls]):
            if not isinstance(reply, ResponseError) or isinstance(reply, AskError | TryAgainError):
                continue
            if is_denial(reply):
                raise await name_denial(self.primaries, reply, ROLL_CALL)
            if not is_full(reply):
                raise reply
            self.condition.note_full(reply)

    def _roll_call(self, answer: str) -> list[Keyed]:
        return [roll_call(key, self._replica, answer) for key in self._reset_keys]
