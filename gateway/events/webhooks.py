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
from gateway.events.receiver import Receiver, Refusal
from gateway.events.subscriptions import GONE, Pending, Subscription
from gateway.locks.leader_election import LINGER_SECONDS, RETRY_SECONDS
from gateway.locks.lease import require_leases
from gateway.metrics import Metrics
from gateway.runtime.event_feed import Event
from gateway.store.contract import StoreUnavailable
from gateway.store.contract.journal import Position

log = structlog.get_logger()

_BATCH = 100
_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 120
_LONGEST_RETRY_AFTER_SECONDS = 3600
_LONGEST_SHORT_FIELD = 255


@dataclass
class _Retry:
    """How one event is sent next."""

    event_id: str = ""
    truncated: bool = False
    backoff: float = _FIRST_PAUSE_SECONDS

    def pause_after(self, refusal: Refusal) -> float:
        asked = min(refusal.retry_after, _LONGEST_RETRY_AFTER_SECONDS)
        if refusal.status == 410:
            return 0
        if refusal.status == 413 and not self.truncated:
            self.truncated = True
            return asked
        # The jitter keeps deliveries that failed together from returning together.
        pause = self.backoff * random.uniform(0.5, 1)
        self.backoff = min(self.backoff * 2, _LONGEST_PAUSE_SECONDS)
        return max(pause, asked)


class Delivery:
    """One more reader of the feed. Every replica runs one, and they elect a leader to send."""

    def __init__(self, subscription: Subscription, receiver: Receiver, metrics: Metrics) -> None:
        self._subscription = subscription
        self._receiver = receiver
        self._feed = subscription.feed
        self._store = subscription.connection.store
        self._delivered = metrics.webhook_attempts.labels(subscription.name, "delivered")
        self._failed = metrics.webhook_attempts.labels(subscription.name, "failed")
        self._gaps = metrics.webhook_gaps.labels(subscription.name)
        self._log = {"webhook": subscription.name, "connection": subscription.connection.name}
        self._started = time.monotonic()
        self._cursor: Position | None = None  # the last one seen, should the store lose it
        self._due_since: float | None = None
        self._sending = asyncio.Lock()  # from a request until its result is saved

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

    async def finish(self, patience: float) -> None:
        """Let the request under way end, and start no other."""
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                await self._sending.acquire()

    async def _wait_for_work(self) -> None:
        end = await self._feed.end()
        while await self._load_cursor() == end and not await self._feed.has_news(end):
            pass
        while await self._subscription.is_gone():
            if first := await anext(self._subscription.pending(), None):
                self._due_since = _seconds(first.event)
            await self._feed.has_news(await self._feed.end())

    async def _load_cursor(self) -> Position | None:
        saved = await self._subscription.load_cursor()
        self._cursor = saved or self._cursor
        return saved

    async def _deliver_all(self) -> None:
        """Each attempt reads its event anew, since an erasure may have changed it."""
        cursor = await self._load_cursor() or await self._save(self._cursor or await self._start())
        retry, last_gap = _Retry(), None
        while not await self._subscription.is_gone():
            page = await self._feed.read(cursor, _BATCH)
            if page.gap and cursor != last_gap:
                last_gap = cursor
                self._gaps.inc()
                log.error("webhook missed events", **self._log)
            for pending in self._subscription.select(page.entries):
                if retry.event_id != pending.event.id:
                    retry = _Retry(pending.event.id)
                if refusal := await self._attempt(pending, retry.truncated):
                    await asyncio.sleep(retry.pause_after(refusal))
                    break
                cursor = pending.position
            else:
                self._due_since = None
                if cursor != page.reached:
                    cursor = await self._save(page.reached)
                if cursor == page.end and not await self._feed.has_news(cursor, LINGER_SECONDS):
                    return

    async def _start(self) -> Position:
        """A new webhook begins where the feed stood when this replica was given it."""
        floor = (await self._feed.read(None, 0)).floor
        started = self._store.now() - (time.monotonic() - self._started)
        since = timestamp(datetime.fromtimestamp(started, UTC))
        return await self._feed.position_at(since) or floor

    async def _attempt(self, pending: Pending, truncated: bool) -> Refusal | None:
        event = pending.event
        self._due_since = _seconds(event)
        async with self._sending:
            await require_leases()
            body = _truncated(event) if truncated else pending.body
            refusal = await self._receiver.send(event.id, body)
            if refusal is None:
                self._delivered.inc()
                await self._save(pending.position)
                return None
        self._failed.inc()
        if refusal.status == 410:
            log.error("webhook disabled", **self._log, event_id=event.id, cause=GONE)
            await self._subscription.set_gone(True)
        else:
            log.warning("webhook failed", **self._log, event_id=event.id, cause=refusal.cause)
            with suppress(StoreUnavailable):
                await self._subscription.note_failure(event.id, refusal.cause)
        return refusal

    async def _save(self, position: Position) -> Position:
        """Try until the lease is lost, since giving up would send the event again."""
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


def _seconds(event: Event) -> float:
    return datetime.fromisoformat(event.timestamp).timestamp()


def _truncated(event: Event) -> bytes:
    """The event without the fields whose length has no bound."""
    if attachment := event.data.attachment:
        long = {
            name: None
            for name in ("category", "external_id")
            if len(getattr(attachment, name) or "") > _LONGEST_SHORT_FIELD
        }
        attachment = replace(attachment, description=None, vendor_data={}, **long)
    data = replace(event.data, attachment=attachment)
    return msgspec.json.encode(replace(event, data=data, truncated=True))
