"""Starts and stops the background tasks of one connection or one webhook."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from adapters.errors import InProgress, Unsupported
from adapters.transport.network import Network
from gateway.events.abandoned_webhooks import find_abandoned
from gateway.events.reading import feed_of
from gateway.events.receiver import Receiver
from gateway.events.subscriptions import subscriptions_of
from gateway.events.watch.schedule import Watch
from gateway.events.watch.targets import parse_targets
from gateway.events.webhooks import Delivery
from gateway.locks.leader_election import RETRY_SECONDS
from gateway.runtime.connection import Connection
from gateway.runtime.gateway import Gateway
from gateway.settings.file import SettingsError
from gateway.store.contract import StoreUnavailable
from gateway.supervisor import stop_task

_SHUTDOWN_PATIENCE_SECONDS = 1  # for a webhook's request under way
_SAVING_SECONDS = 5  # for the cursor, after a request that took all of its `timeout`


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
            subscriptions_of(gateway, name)
    except (ValueError, Unsupported) as error:
        raise SettingsError(f"{setting}: {error}") from None


@asynccontextmanager
async def watching(gateway: Gateway, name: str) -> AsyncIterator[None]:
    """Run one connection's watch, and the upkeep of its feed."""
    connection, settings = gateway.connections[name], gateway.settings.connections[name]
    tasks = gateway.supervisor.child(connection=name)
    try:
        if connection.feed is not None:
            tasks.start("feed_upkeep", connection.feed.keep_maintaining)
            tasks.start("webhook_names", partial(_check_webhook_names, gateway, connection))
        if settings.watch:
            tasks.start("watch", Watch(connection, settings, gateway.metrics, tasks).run)
        yield
    finally:
        await tasks.stop()


@asynccontextmanager
async def delivering(gateway: Gateway, name: str, network: Network) -> AsyncIterator[None]:
    """Run one webhook's deliveries, one for each of its connections."""
    tasks = gateway.supervisor.child(webhook=name)
    settings = gateway.settings.webhooks[name]
    receiver = Receiver(settings, network)
    deliveries = list[Delivery]()
    try:
        for each in subscriptions_of(gateway, name):
            deliveries.append(Delivery(each, receiver, gateway.metrics))
            tasks.start("webhook", deliveries[-1].run)
            tasks.start("webhook_names", partial(_check_webhook_names, gateway, each.connection))
        lag = gateway.metrics.webhook_lag.labels(name)
        lag.set_function(lambda: max((each.lag for each in deliveries), default=0))
        yield
    finally:
        patience = settings.timeout + _SAVING_SECONDS
        finishing = {asyncio.create_task(each.finish(patience)) for each in deliveries}
        try:
            # In steps, since a shutdown may begin meanwhile.
            while finishing:
                _, finishing = await asyncio.wait(finishing, timeout=_SHUTDOWN_PATIENCE_SECONDS)
                if gateway.draining:
                    break
        finally:
            await asyncio.gather(*map(stop_task, finishing))
            await tasks.stop()
            await receiver.close()


async def _check_webhook_names(gateway: Gateway, connection: Connection) -> None:
    while True:
        with suppress(StoreUnavailable, InProgress):
            await find_abandoned(gateway.settings, connection)
            return
        await asyncio.sleep(RETRY_SECONDS)
