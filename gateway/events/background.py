"""Starts and stops the background tasks of one connection or one webhook."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from adapters.errors import InProgress, Unsupported
from adapters.transport.network import Network
from gateway.events.abandoned_webhooks import find_abandoned
from gateway.events.reading import feed_of
from gateway.events.subscriptions import subscriptions_of
from gateway.events.watch.schedule import Watch
from gateway.events.watch.targets import parse_targets
from gateway.events.webhook_client import WebhookClient
from gateway.events.webhooks import WebhookWorker
from gateway.locks.leader_election import RETRY_SECONDS
from gateway.runtime.connection import Connection
from gateway.runtime.gateway import Gateway
from gateway.settings.file import SettingsError
from gateway.store.contract import StoreUnavailable
from gateway.supervisor import stop_task

_SHUTDOWN_WAIT_SECONDS = 1  # for a webhook request in flight
_SAVE_CURSOR_SECONDS = 5  # allowed on top of the webhook's `timeout`


def check_event_settings(gateway: Gateway) -> None:
    """Raise SettingsError for a `watch` or a webhook that its connection cannot serve."""
    try:
        for name, config in gateway.settings.connections.items():
            if config.watch:
                setting = f"connections.{name}.watch"
                feed_of(gateway.connections[name])
                parse_targets(gateway.connections[name].adapter, config.watch)
        for name, webhook in gateway.settings.webhooks.items():
            setting = f"webhooks.{name}.connections"
            for connection in webhook.connections or ():
                feed_of(gateway.connections[connection])
            subscriptions_of(gateway, name)
    except (ValueError, Unsupported) as error:
        raise SettingsError(f"{setting}: {error}") from None


@asynccontextmanager
async def run_connection_tasks(gateway: Gateway, name: str) -> AsyncIterator[None]:
    """Run one connection's watch and the maintenance of its feed."""
    connection, settings = gateway.connections[name], gateway.settings.connections[name]
    tasks = gateway.supervisor.child(connection=name)
    try:
        if connection.feed is not None:
            tasks.start("feed_upkeep", connection.feed.run_maintenance)
            tasks.start("webhook_names", partial(_check_webhook_names, gateway, connection))
        if settings.watch:
            tasks.start("watch", Watch(connection, settings, gateway.metrics, tasks).run)
        yield
    finally:
        await tasks.stop()


@asynccontextmanager
async def run_webhook_tasks(gateway: Gateway, name: str, network: Network) -> AsyncIterator[None]:
    """Run one webhook's workers, one for each of its connections."""
    tasks = gateway.supervisor.child(webhook=name)
    settings = gateway.settings.webhooks[name]
    client = WebhookClient(settings, network)
    workers = list[WebhookWorker]()
    try:
        for each in subscriptions_of(gateway, name):
            workers.append(WebhookWorker(each, client, gateway.metrics))
            tasks.start("webhook", workers[-1].run)
            tasks.start("webhook_names", partial(_check_webhook_names, gateway, each.connection))
        lag = gateway.metrics.webhook_lag.labels(name)
        lag.set_function(lambda: max((each.lag for each in workers), default=0))
        yield
    finally:
        seconds = settings.timeout + _SAVE_CURSOR_SECONDS
        drains = {asyncio.create_task(each.drain(seconds)) for each in workers}
        try:
            # A reload waits for the full timeout, but a shutdown that begins meanwhile does not.
            while drains:
                _, drains = await asyncio.wait(drains, timeout=_SHUTDOWN_WAIT_SECONDS)
                if gateway.draining:
                    break
        finally:
            await asyncio.gather(*map(stop_task, drains))
            await tasks.stop()
            await client.close()


async def _check_webhook_names(gateway: Gateway, connection: Connection) -> None:
    while True:
        with suppress(StoreUnavailable, InProgress):
            await find_abandoned(gateway.settings, connection)
            return
        await asyncio.sleep(RETRY_SECONDS)
