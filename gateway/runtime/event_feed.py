"""A connection's event feed."""

import asyncio
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Literal

import msgspec
import structlog
from msgspec import Meta, Struct

from adapters.ids import Ref
from adapters.model import Attachment, Timestamp, timestamp
from gateway.locks.single_flight import SingleFlight
from gateway.metrics import Metrics
from gateway.settings.events import EventSettings, EventType
from gateway.store.contract import Store, make_key
from gateway.store.digests import digest
from gateway.store.journal.contract import Excerpt, Place
from gateway.store.journal.opening import open_journal
from gateway.store.journal.writer import JournalWriter

log = structlog.get_logger()

Source = Literal["gateway", "vendor"]

_WAIT_SECONDS = 1


class Change(Struct, frozen=True):
    type: EventType
    ref: Ref
    attachment: Attachment | None = None  # None for a delete
    previous: Ref | None = None  # where a move changed the id


class EventData(Struct):
    """What changed, and who changed it."""

    connection: str
    parent: str
    attachment_id: str
    previous_id: Annotated[str | None, Meta(description="Set where a move changed the id.")]
    source: Annotated[Source, Meta(description="`vendor` for what a watch has found.")]
    client: Annotated[str | None, Meta(description="The client that wrote, if one did.")]
    attachment: Annotated[Attachment | None, Meta(description="Null for a delete.")]


class Event(Struct):
    """One change to one attachment."""

    id: Annotated[str, Meta(description="The same on every read and delivery.")]
    type: EventType
    timestamp: Timestamp
    data: EventData


decode_event = msgspec.json.Decoder(Event).decode


class Feed:
    def __init__(
        self, store: Store, settings: EventSettings, connection: str, account: str, metrics: Metrics
    ) -> None:
        key = make_key(connection, "feed", account)
        self._journal = open_journal(store, key, settings.retention, settings.max_size)
        self._writer = JournalWriter(self._journal, connection)
        self._connection = connection
        self._added = partial(metrics.events.labels, connection)
        self._end = Place(0, 0, 0)
        self._reading = asyncio.Lock()
        self._reads: SingleFlight[Excerpt] = SingleFlight()
        self._unsent_reads: dict[tuple[Place | None, int], object] = {}
        self._waits: SingleFlight[None] = SingleFlight()

    async def announce(
        self, changes: Sequence[Change], client: str | None, source: Source = "gateway"
    ) -> None:
        """Called while the attachments' turn is held, which keeps the order. Never raises."""
        now = timestamp(datetime.now(UTC))
        self._added(source).inc(len(changes))
        await self._writer.write(
            (_subjects(change), self._encode(change, now, source, client)) for change in changes
        )

    async def read(self, after: Place | None, limit: int) -> Excerpt:
        """Readers at one place share a read, but only one that has yet to be sent."""
        flight = self._unsent_reads.setdefault((after, limit), object())
        return await self._reads.share(flight, partial(self._read, after, limit))

    async def end(self) -> Place:
        return (await self.read(None, 0)).end

    async def has_news(self, after: Place) -> bool:
        """Wait up to a second for it. All who wait share one connection to the store."""
        if self._end <= after:
            await self._waits.share(None, self._wait)
        return self._end > after

    async def tend(self) -> None:
        """Drop old events, let late ones in, and notice those that were lost."""
        if await self._journal.tend(behind=self._writer.behind):
            cause = "a replica ended during an outage of Redis"
            log.error("events may be lost", connection=self._connection, cause=cause)

    async def close(self) -> None:
        await self._waits.close()
        await self._reads.close()
        await self._writer.close()
        await self._journal.close(behind=self._writer.behind)

    async def _read(self, after: Place | None, limit: int) -> Excerpt:
        async with self._reading:
            del self._unsent_reads[after, limit]
            excerpt = await self._journal.read(after, limit)
            self._end = excerpt.end
        return excerpt._replace(settled=False) if self._writer.behind else excerpt

    async def _wait(self) -> None:
        await self._journal.await_entries(self._end, _WAIT_SECONDS)
        await self.end()

    def _encode(self, change: Change, now: Timestamp, source: Source, client: str | None) -> bytes:
        ref, previous = change.ref, change.previous
        previous_id = previous.id if previous and previous != ref else None
        data = EventData(
            self._connection, ref.parent, ref.id, previous_id, source, client, change.attachment
        )
        return msgspec.json.encode(Event(f"evt_{secrets.token_hex(16)}", change.type, now, data))


def _subjects(change: Change) -> tuple[str, str]:
    return digest(change.ref)[:16], digest(change.previous or change.ref)[:16]
