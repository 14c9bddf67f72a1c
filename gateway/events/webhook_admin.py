"""The admin operations on webhooks: status, skip and replay."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Annotated

from msgspec import Meta, Struct

from adapters.errors import GatewayError
from adapters.model import Timestamp
from gateway.events.abandoned_webhooks import find_abandoned
from gateway.events.subscriptions import Subscription
from gateway.settings import Settings

_TAKEOVER_SECONDS = 10


class NotNextError(GatewayError):
    code = "not_next"


class WebhookStatus(Struct):
    """One webhook on one connection."""

    name: str
    connection: str
    pending: Annotated[int, Meta(description="Events that wait to be delivered.")]
    oldest_pending_at: Timestamp | None
    next_event_id: Annotated[str | None, Meta(description="The event that all others wait for.")]
    last_error: Annotated[str | None, Meta(description="Why that event was not delivered.")]


async def status_of(subscription: Subscription) -> WebhookStatus:
    pending = subscription.pending()
    first = await anext(pending, None)
    return WebhookStatus(
        subscription.name,
        subscription.connection.name,
        pending=sum([1 async for _ in pending], start=1 if first else 0),
        oldest_pending_at=first.event.timestamp if first else None,
        next_event_id=first.event.id if first else None,
        last_error=await subscription.last_error(first.event.id if first else None),
    )


async def skip(subscriptions: Sequence[Subscription], event_id: str) -> Subscription:
    """Skip an event that is next in line, and return the subscription that it belonged to."""
    for subscription in subscriptions:
        first = await anext(subscription.pending(), None)
        if first and first.event.id == event_id:
            async with _take_over(subscription):
                if first == await anext(subscription.pending(), None):
                    await subscription.save_cursor(first.position)
                    await _reenable(subscriptions)
                    return subscription
    raise NotNextError("This event is not the one that waits. Take `next_event_id` from the list.")


async def replay(
    settings: Settings, subscriptions: Sequence[Subscription], since: Timestamp
) -> None:
    """Move each cursor back to `since`. No cursor moves forward, which would skip events."""

    async def rewind(subscription: Subscription) -> None:
        feed = subscription.feed
        async with _take_over(subscription):
            start = await feed.position_at(since) or (await feed.read(None, 0)).floor
            cursor = await subscription.load_cursor()
            if cursor is None or start.precedes(cursor):
                await subscription.save_cursor(start)
            await _reenable(subscriptions)
        await find_abandoned(settings, subscription.connection, replayed_from=start)

    for result in await asyncio.gather(*map(rewind, subscriptions), return_exceptions=True):
        if result is not None:
            raise result


@asynccontextmanager
async def _take_over(subscription: Subscription) -> AsyncIterator[None]:
    """Interrupt the leader's delivery or backoff, on any replica. Then wake the local worker."""
    try:
        async with subscription.election.take_over(_TAKEOVER_SECONDS):
            yield
    finally:
        subscription.feed.wake()


async def _reenable(subscriptions: Sequence[Subscription]) -> None:
    if await subscriptions[0].is_disabled():
        await subscriptions[0].set_disabled(False)
        for each in subscriptions:
            each.feed.wake()
