"""The work that goes on between requests."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from adapters.errors import Unsupported
from adapters.transport.network import Network
from gateway.events.reading import feed_of
from gateway.events.receiver import Receiver
from gateway.events.watch.schedule import Watch
from gateway.events.watch.targets import parse_targets
from gateway.events.webhooks import Delivery
from gateway.locks.leader_election import run_as_leader
from gateway.runtime.event_feed import Feed
from gateway.runtime.gateway import Gateway
from gateway.settings.file import SettingsError
from gateway.store.contract import StoreUnavailable

_TENDING_SECONDS = 1


def check_watches(gateway: Gateway) -> None:
    """Raise SettingsError for a `watch` or a webhook that its connection cannot serve."""
    try:
        for name, own in gateway.settings.connections.items():
            if own.watch:
                setting = f"connections.{name}.watch"
                feed_of(gateway.connections[name])
                parse_targets(gateway.connections[name].adapter, own.watch)
        for name, webhook in gateway.settings.webhooks.items():
            setting = f"webhooks.{name}.connections"
            for connection in webhook.connections or ():
                feed_of(gateway.connections[connection])
    except (ValueError, Unsupported) as error:
        raise SettingsError(f"{setting}: {error}") from None


@asynccontextmanager
async def watching(gateway: Gateway, name: str) -> AsyncIterator[None]:
    """Run one connection's watch, and the upkeep of its feed."""
    connection, settings = gateway.connections[name], gateway.settings.connections[name]
    tasks = gateway.supervisor.child(connection=name)
    try:
        if connection.feed is not None:
            tasks.start("feed_upkeep", partial(_tend, connection.feed))
        if settings.watch:
            watch = Watch(connection, settings, gateway.metrics)
            tasks.start("watch", partial(_lead, gateway, watch))
        yield
    finally:
        await tasks.stop()


@asynccontextmanager
async def delivering(gateway: Gateway, name: str, network: Network) -> AsyncIterator[None]:
    """Run one webhook's deliveries, one for each of its connections."""
    settings = gateway.settings.webhooks[name]
    tasks = gateway.supervisor.child(webhook=name)
    receiver = Receiver(name, settings, network)
    try:
        deliveries = [
            Delivery(receiver, each.name, each.feed, gateway.store, gateway.metrics)
            for each in gateway.connections.values()
            if each.feed and each.name in (settings.connections or gateway.connections)
        ]
        lag = gateway.metrics.webhook_lag.labels(name)
        lag.set_function(lambda: max((each.lag for each in deliveries), default=0))
        for delivery in deliveries:
            tasks.start("webhook", partial(_lead, gateway, delivery))
        yield
    finally:
        await tasks.stop()
        await receiver.close()


async def _lead(gateway: Gateway, job: Watch | Delivery) -> None:
    await run_as_leader(gateway.store, f"{job.key}:lease", job.run)


async def _tend(feed: Feed) -> None:
    while True:
        with suppress(StoreUnavailable):
            await feed.tend()
        await asyncio.sleep(_TENDING_SECONDS)
