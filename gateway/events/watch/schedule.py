"""Looks at each target of a connection once in every `watch_interval`."""

import asyncio
import time
from contextlib import suppress

import structlog

from adapters.errors import BudgetExhausted, GatewayError
from adapters.settings import ConnectionSettings
from gateway.events.reading import feed_of
from gateway.events.watch.pace import Pace
from gateway.events.watch.poller import Poller
from gateway.events.watch.snapshot import Snapshot
from gateway.events.watch.targets import Target, parse_targets
from gateway.metrics import Metrics
from gateway.runtime.connection import Connection
from gateway.store.contract import StoreUnavailable, make_key
from gateway.store.digests import digest

log = structlog.get_logger()


class Watch:
    def __init__(
        self, connection: Connection, settings: ConnectionSettings, metrics: Metrics
    ) -> None:
        self.key = make_key(connection.name, "watch")
        self._round_key = f"{self.key}:round"
        self._connection = connection
        self._store = connection.store
        self._feed = feed_of(connection)
        self._settings = settings
        self._pace = Pace(connection.budget, settings.rate_limit)
        self._looks = {
            result: metrics.watch_looks.labels(connection.name, result)
            for result in ("ok", "failed", "skipped")
        }

    async def run(self) -> None:
        targets = parse_targets(self._connection.adapter, self._settings.watch)
        snapshot = Snapshot(self._feed, _account(self._settings), targets, await self._feed.end())
        await snapshot.load(self._store, self.key)
        poller = Poller(self._connection, self._feed, snapshot, self._pace)
        if all(target.begun for target in snapshot.targets):
            await self._follow_feed(snapshot, await self._time_left())
        interval = self._settings.watch_interval
        while True:
            began = time.time()
            for target in snapshot.targets:
                await self._look(poller, snapshot, target)
            await self._store.put(self._round_key, b"%f" % began, interval, evictable=False)
            await self._follow_feed(snapshot, began + interval - time.time())

    async def _time_left(self) -> float:
        """A restart or a takeover keeps the rhythm, so that it costs no calls."""
        [began] = await self._store.get([self._round_key])
        return float(began) + self._settings.watch_interval - time.time() if began else 0

    async def _look(self, poller: Poller, snapshot: Snapshot, target: Target) -> None:
        result = "ok"
        try:
            await poller.look(target)
        except StoreUnavailable:
            raise
        except GatewayError as error:
            result = "skipped" if isinstance(error, BudgetExhausted) else "failed"
            entry = snapshot.targets.index(target)
            log.warning(
                f"watch {result}", connection=self._connection.name, entry=entry, code=error.code
            )
        await snapshot.save(self._store, self.key)
        self._looks[result].inc()

    async def _follow_feed(self, snapshot: Snapshot, seconds: float) -> None:
        """So that the gateway's writes are known even if the feed drops them before the look."""
        deadline = asyncio.get_running_loop().time() + seconds
        with suppress(TimeoutError):
            async with asyncio.timeout_at(deadline):
                while True:
                    if await self._feed.has_news(snapshot.place):
                        await snapshot.catch_up()


def _account(settings: ConnectionSettings) -> str:
    """Where the settings name no user, only the secrets tell one account from another."""
    urls = settings.urls()
    named = any(part and part not in urls.values() for part in settings.account())
    return digest(settings.vendor, urls, settings.account(), () if named else settings.secrets())
