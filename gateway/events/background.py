"""The work that goes on between requests."""

import asyncio
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any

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
async def watching_and_delivering(gateway: Gateway, network: Network) -> AsyncIterator[None]:
    async with AsyncExitStack() as stack:
        receivers = []
        for name, webhook in gateway.settings.webhooks.items():
            receivers.append(Receiver(name, webhook, network))
            stack.push_async_callback(receivers[-1].close)
        tasks = [asyncio.create_task(job) for job in _jobs(gateway, receivers)]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


def _jobs(gateway: Gateway, receivers: list[Receiver]) -> Iterator[Coroutine[Any, Any, None]]:
    feeds = {name: each.feed for name, each in gateway.connections.items() if each.feed}
    yield from map(_tend, feeds.values())
    duties: list[Watch | Delivery] = [
        Watch(gateway.connections[name], own, gateway.metrics)
        for name, own in gateway.settings.connections.items()
        if own.watch
    ]
    for receiver in receivers:
        duties += _deliveries(gateway, receiver, feeds)
    for duty in duties:
        yield run_as_leader(gateway.store, f"{duty.key}:lease", duty.run)


def _deliveries(gateway: Gateway, receiver: Receiver, feeds: dict[str, Feed]) -> list[Delivery]:
    wanted = gateway.settings.webhooks[receiver.name].connections or feeds
    deliveries = [
        Delivery(receiver, name, feed, gateway.store, gateway.metrics)
        for name, feed in feeds.items()
        if name in wanted
    ]
    lag = gateway.metrics.webhook_lag.labels(receiver.name)
    lag.set_function(lambda: max((each.lag for each in deliveries), default=0))
    return deliveries


async def _tend(feed: Feed) -> None:
    while True:
        with suppress(StoreUnavailable):
            await feed.tend()
        await asyncio.sleep(_TENDING_SECONDS)
