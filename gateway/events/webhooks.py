"""Delivers a connection's feed to a webhook, at least once and in order, with retries."""

import asyncio
import random
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

import msgspec
import structlog
from msgspec.structs import replace

from adapters.model import timestamp
from gateway.events.subscriptions import DISABLED_CAUSE, PendingEvent, Subscription
from gateway.events.webhook_client import DeliveryFailure, WebhookClient
from gateway.locks.leader_election import LINGER_SECONDS, RETRY_SECONDS
from gateway.locks.lease import require_leases
from gateway.metrics import Metrics
from gateway.runtime.event_feed import Event
from gateway.store.contract import StoreUnavailable
from gateway.store.contract.journal import JournalPosition

log = structlog.get_logger()

_BATCH = 100
_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 120
_LONGEST_RETRY_AFTER_SECONDS = 3600
_MAX_TRUNCATED_FIELD_LENGTH = 255


@dataclass
class _Retry:
    """The retry state of one event."""

    event_id: str = ""
    truncated: bool = False
    backoff: float = _FIRST_PAUSE_SECONDS

    def pause_after(self, failure: DeliveryFailure) -> float:
        retry_after = min(failure.retry_after, _LONGEST_RETRY_AFTER_SECONDS)
        if failure.status == 410:
            return 0
        if failure.status == 413 and not self.truncated:
            self.truncated = True
            return retry_after
        # The jitter keeps deliveries that failed together from returning together.
        pause = self.backoff * random.uniform(0.5, 1)
        self.backoff = min(self.backoff * 2, _LONGEST_PAUSE_SECONDS)
        return max(pause, retry_after)


class WebhookWorker:
    """Sends one subscription's events. Each replica runs a worker, and the leader sends."""

    def __init__(self, subscription: Subscription, client: WebhookClient, metrics: Metrics) -> None:
        self._subscription = subscription
        self._client = client
        self._feed = subscription.feed
        self._store = subscription.connection.store
        self._delivered = metrics.webhook_attempts.labels(subscription.name, "delivered")
        self._failed = metrics.webhook_attempts.labels(subscription.name, "failed")
        self._gaps = metrics.webhook_gaps.labels(subscription.name)
        self._labels = {"webhook": subscription.name, "connection": subscription.connection.name}
        self._started = time.monotonic()
        self._cursor: JournalPosition | None = None  # a copy, in case the store loses the cursor
        self._due_since: float | None = None  # the timestamp of the oldest undelivered event
        self._sending = asyncio.Lock()  # held from a request until its result is saved

    @property
    def lag(self) -> float:
        return 0 if self._due_since is None else max(self._store.now() - self._due_since, 0)

    async def run(self) -> None:
        while True:
            try:
                await self._wait_for_work()
                if await self._subscription.election.lead(self._deliver_all):
                    continue
            except StoreUnavailable:
                pass
            finally:
                self._due_since = None
            await asyncio.sleep(RETRY_SECONDS)

    async def drain(self, seconds: float) -> None:
        """Wait for the request in flight to end, and prevent any further one."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._sending.acquire()

    async def _wait_for_work(self) -> None:
        end = await self._feed.end()
        while await self._load_cursor() == end and not await self._feed.wait_for_events(end):
            pass
        while await self._subscription.is_disabled():
            if first := await anext(self._subscription.pending(), None):
                self._due_since = _unix_time(first.event)
            await self._feed.wait_for_events(await self._feed.end())

    async def _load_cursor(self) -> JournalPosition | None:
        saved = await self._subscription.load_cursor()
        self._cursor = saved or self._cursor
        return saved

    async def _deliver_all(self) -> None:
        """Deliver until the feed is idle. A retry rereads its event, which an erasure may edit."""
        cursor = await self._load_cursor()
        if cursor is None:
            cursor = await self._save_cursor(self._cursor or await self._initial_cursor())
        retry, last_gap = _Retry(), None
        while not await self._subscription.is_disabled():
            page = await self._feed.read(cursor, _BATCH)
            if page.gap and cursor != last_gap:
                last_gap = cursor
                self._gaps.inc()
                log.error("webhook missed events", **self._labels)
            for pending in self._subscription.select(page.entries):
                if retry.event_id != pending.event.id:
                    retry = _Retry(pending.event.id)
                if failure := await self._attempt(pending, retry.truncated):
                    await asyncio.sleep(retry.pause_after(failure))
                    break
                cursor = pending.position
            else:
                self._due_since = None
                if cursor != page.reached:
                    cursor = await self._save_cursor(page.reached)
                at_end = cursor == page.end
                if at_end and not await self._feed.wait_for_events(cursor, LINGER_SECONDS):
                    return

    async def _initial_cursor(self) -> JournalPosition:
        """A new webhook starts with the first event after this replica loaded its settings."""
        floor = (await self._feed.read(None, 0)).floor
        started = self._store.now() - (time.monotonic() - self._started)
        since = timestamp(datetime.fromtimestamp(started, UTC))
        return await self._feed.position_at(since) or floor

    async def _attempt(self, pending: PendingEvent, truncated: bool) -> DeliveryFailure | None:
        event = pending.event
        self._due_since = _unix_time(event)
        async with self._sending:
            await require_leases()
            body = _truncated(event) if truncated else pending.body
            failure = await self._client.send(event.id, body)
            if failure is None:
                self._delivered.inc()
                await self._save_cursor(pending.position)
                return None
        self._failed.inc()
        if failure.status == 410:
            log.error("webhook disabled", **self._labels, event_id=event.id, cause=DISABLED_CAUSE)
            await self._subscription.set_disabled(True)
        else:
            log.warning("webhook failed", **self._labels, event_id=event.id, cause=failure.cause)
            with suppress(StoreUnavailable):
                await self._subscription.record_failure(event.id, failure.cause)
        return failure

    async def _save_cursor(self, position: JournalPosition) -> JournalPosition:
        """Retry until the lease is lost, since an unsaved cursor means that an event is resent."""
        while True:
            await require_leases()
            saving = asyncio.ensure_future(self._subscription.save_cursor(position))
            try:
                await asyncio.shield(saving)
            except StoreUnavailable:
                await asyncio.sleep(RETRY_SECONDS)
            else:
                self._cursor = position
                return position
            finally:
                # A write that outlasted the lease could undo the next leader's.
                await asyncio.gather(saving, return_exceptions=True)


def _unix_time(event: Event) -> float:
    return datetime.fromisoformat(event.timestamp).timestamp()


def _truncated(event: Event) -> bytes:
    """Encode the event without the fields whose length has no limit."""
    if attachment := event.data.attachment:
        long = {
            name: None
            for name in ("category", "external_id")
            if len(getattr(attachment, name) or "") > _MAX_TRUNCATED_FIELD_LENGTH
        }
        attachment = replace(attachment, description=None, vendor_data={}, **long)
    data = replace(event.data, attachment=attachment)
    return msgspec.json.encode(replace(event, data=data, truncated=True))
