"""Polls each target of a connection once in every `watch_interval`, on one replica at a time.

Between rounds no replica leads. The replica that polled last keeps its snapshot and follows the
feed. The other replicas wait a little longer for the next round, so that it usually leads again.
"""

import asyncio
import time
from contextlib import suppress

import structlog

from adapters.errors import BudgetExhausted, GatewayError
from adapters.settings import ConnectionSettings
from gateway.events.reading import feed_of
from gateway.events.watch.poller import Poller
from gateway.events.watch.snapshot import Snapshot, state_key
from gateway.events.watch.targets import Target, parse_targets
from gateway.events.watch.throttle import Throttle
from gateway.locks.leader_election import LINGER_SECONDS, RETRY_SECONDS, LeaderElection
from gateway.metrics import Metrics
from gateway.runtime.accounts import account_digest
from gateway.runtime.connection import Connection
from gateway.store.contract import StoreUnavailable
from gateway.supervisor import Supervisor

log = structlog.get_logger()

_SAVE_SECONDS = 10  # between saves of the snapshot during a long round


class Watch:
    def __init__(
        self,
        connection: Connection,
        settings: ConnectionSettings,
        metrics: Metrics,
        tasks: Supervisor,
    ) -> None:
        self._key = state_key(connection.name)
        self._round_key = f"{self._key}:round"
        self._connection = connection
        self._store = connection.store
        self._feed = feed_of(connection)
        self._settings = settings
        self._election = LeaderElection(self._store, self._key, tasks)
        self._throttle = Throttle(connection.budget, settings.rate_limit)
        self._polls = metrics.watch_polls
        for result in ("ok", "failed", "skipped"):
            self._polls.labels(connection.name, result)
        self._poller: Poller | None = None
        self._starting = True  # a new target is polled at once, and not in the next round
        self._last_round_start: bytes | None = None  # as stored when this replica last led

    async def run(self) -> None:
        while True:
            with suppress(StoreUnavailable):
                if not self._starting:
                    await self._wait_for_round()
                if await self._election.lead(self._lead):
                    continue
            await asyncio.sleep(RETRY_SECONDS)

    async def _wait_for_round(self) -> None:
        while True:
            [started_at] = await self._store.get([self._round_key])
            if started_at and started_at != self._last_round_start:
                self._poller = None  # another replica has taken over
            if (left := self._time_left(started_at)) <= 0:
                return
            if self._poller:
                await self._follow_feed(self._poller.snapshot, left)
            else:
                await asyncio.sleep(left + RETRY_SECONDS)

    async def _lead(self) -> None:
        poller = await self._current_poller()
        [self._last_round_start] = await self._store.get([self._round_key])
        left = self._time_left(self._last_round_start)
        targets = poller.snapshot.targets.values()
        if self._starting and not all(each.has_baseline for each in targets):
            left = 0
        while left < LINGER_SECONDS:
            await self._follow_feed(poller.snapshot, left)
            started_at, interval = b"%f" % self._store.now(), self._settings.watch_interval
            await self._poll_all(poller)
            await self._store.put(self._round_key, started_at, interval, evictable=False)
            self._last_round_start, left = started_at, self._time_left(started_at)
        self._starting = False

    def _time_left(self, started_at: bytes | None) -> float:
        """Count from the stored start of the last round, so that a restart costs no extra poll."""
        interval = self._settings.watch_interval
        return min(float(started_at) + interval - self._store.now(), interval) if started_at else 0

    async def _current_poller(self) -> Poller:
        """Reuse the snapshot in memory, unless another replica has saved a newer one."""
        stored = await self._store.load(self._key) or b""
        if self._poller and not stored:
            self._poller.snapshot.unsaved = True
        elif not (self._poller and self._poller.snapshot.is_based_on(stored)):
            self._poller = None
            targets = parse_targets(self._connection.adapter, self._settings.watch)
            account, end = account_digest(self._settings), await self._feed.end()
            snapshot = Snapshot(self._feed, account, targets, end)
            await snapshot.load(stored)
            self._poller = Poller(self._connection, snapshot, self._throttle)
        return self._poller

    async def _poll_all(self, poller: Poller) -> None:
        """Poll every target. A poll is counted only once saved, since apps wait for that metric."""
        snapshot, results, saved_at = poller.snapshot, [], time.monotonic()
        for entry, target in enumerate(snapshot.targets.values()):
            results.append(await self._poll(poller, entry, target))
            if entry == len(snapshot.targets) - 1 or time.monotonic() > saved_at + _SAVE_SECONDS:
                await snapshot.save(self._store, self._key)
                saved_at = time.monotonic()
            while results and not snapshot.unsaved:
                self._polls.labels(self._connection.name, results.pop()).inc()

    async def _poll(self, poller: Poller, entry: int, target: Target) -> str:
        try:
            await poller.poll(target)
        except StoreUnavailable:
            raise
        except GatewayError as error:
            result = "skipped" if isinstance(error, BudgetExhausted) else "failed"
            log.warning(
                f"watch {result}", connection=self._connection.name, entry=entry, code=error.code
            )
            return result
        return "ok"

    async def _follow_feed(self, snapshot: Snapshot, seconds: float) -> None:
        """Apply events as they come, since the feed may drop them before the next poll."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if await self._feed.wait_for_events(snapshot.position, left):
                await snapshot.catch_up()
