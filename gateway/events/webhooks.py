"""Delivers a connection's feed to a webhook, at least once and in order."""

import asyncio
import time
from contextlib import suppress
from datetime import UTC, datetime

import structlog

from adapters.errors import InvalidRequest
from adapters.model import timestamp
from gateway.events.cursors import decode_cursor, encode_cursor
from gateway.events.receiver import Receiver
from gateway.metrics import Metrics
from gateway.runtime.event_feed import Event, Feed, decode_event
from gateway.store.contract import Store, make_key
from gateway.store.journal.contract import Place

log = structlog.get_logger()

_BATCH = 100
_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 120


class Delivery:
    """One more reader of the feed, with its cursor in the store."""

    def __init__(
        self, receiver: Receiver, connection: str, feed: Feed, store: Store, metrics: Metrics
    ) -> None:
        self.key = make_key(connection, "webhook", receiver.name)
        self._receiver = receiver
        self._connection = connection
        self._feed = feed
        self._store = store
        self._delivered = metrics.webhook_attempts.labels(receiver.name, "delivered")
        self._failed = metrics.webhook_attempts.labels(receiver.name, "failed")
        self._gaps = metrics.webhook_gaps.labels(receiver.name)
        self._log = {"webhook": receiver.name, "connection": connection}
        self._started = timestamp(datetime.now(UTC))
        self._place: Place | None = None
        self._due_since: float | None = None

    @property
    def lag(self) -> float:
        return 0 if self._due_since is None else max(time.time() - self._due_since, 0)

    async def run(self) -> None:
        try:
            place = await self._starting_place()
            while True:
                place = await self._deliver_batch(place)
        finally:
            self._due_since = None

    async def _starting_place(self) -> Place:
        saved = await self._store.load(self.key) or b""
        with suppress(InvalidRequest):
            # A place that could not be saved is further than the one that was.
            place = decode_cursor(self._connection, saved.decode("latin-1"))
            self._place = max(place, self._place or place)
        return self._place or await self._save(await self._place_at_start())

    async def _place_at_start(self) -> Place:
        """A new webhook begins where the feed stood when this process started."""
        excerpt = await self._feed.read(None, _BATCH)
        place = excerpt.floor
        while excerpt.entries:
            for entry in excerpt.entries:
                if decode_event(entry.body).timestamp >= self._started:
                    return place
                place = entry.place
            excerpt = await self._feed.read(place, _BATCH)
        return excerpt.end

    async def _deliver_batch(self, place: Place) -> Place:
        excerpt = await self._feed.read(place, _BATCH)
        if excerpt.gap:
            self._gaps.inc()
            log.error("webhook missed events", **self._log)
        for entry in excerpt.entries:
            event = decode_event(entry.body)
            if event.type in self._receiver.types:
                await self._deliver(event, entry.body)
                place = await self._save(entry.place)
        if place != excerpt.reached:
            place = await self._save(excerpt.reached)
        if place == excerpt.end:
            self._due_since = None
            while not await self._feed.has_news(place):
                pass
        return place

    async def _deliver(self, event: Event, body: bytes) -> None:
        self._due_since = datetime.fromisoformat(event.timestamp).timestamp()
        pause = _FIRST_PAUSE_SECONDS
        while refusal := await self._receiver.send(event.id, body):
            self._failed.inc()
            log.warning("webhook failed", **self._log, event_id=event.id, cause=refusal.cause)
            await asyncio.sleep(min(max(pause, refusal.retry_after), _LONGEST_PAUSE_SECONDS))
            pause = min(pause * 2, _LONGEST_PAUSE_SECONDS)
        self._delivered.inc()

    async def _save(self, place: Place) -> Place:
        self._place = place
        await self._store.save(self.key, encode_cursor(self._connection, place).encode())
        return place
