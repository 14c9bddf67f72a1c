"""A connection's event feed: the event types, publishing, reading and long polling."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress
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
from gateway.runtime.journal_writer import JournalWriter
from gateway.settings.events import EventSettings, EventType
from gateway.store.contract import Store, StoreUnavailable, make_key
from gateway.store.contract.journal import JournalEntry, JournalPage, JournalPosition
from gateway.store.digests import digest
from gateway.supervisor import Supervisor

log = structlog.get_logger()

EventSource = Literal["gateway", "vendor"]

_BATCH = 1000
_BLOCK_SECONDS = 25  # less than the idle timeout of most proxies


class Change(Struct, frozen=True):
    type: EventType
    ref: Ref
    attachment: Attachment | None = None  # None for a delete
    previous: Ref | None = None  # set if a move changed the id


class EventData(Struct):
    """What changed, and who changed it."""

    connection: str
    parent: str
    attachment_id: str
    previous_id: Annotated[str | None, Meta(description="Set where a move changed the id.")]
    source: Annotated[EventSource, Meta(description="`vendor` for a change found at the vendor.")]
    client: Annotated[str | None, Meta(description="The client that wrote, if one did.")]
    attachment: Annotated[Attachment | None, Meta(description="Null for a delete.")]


class Event(Struct, omit_defaults=True):
    """One change to one attachment."""

    id: Annotated[str, Meta(description="The same on every read and delivery.")]
    type: EventType
    timestamp: Timestamp
    data: EventData
    truncated: Annotated[
        bool, Meta(description="Set if a webhook answered 413, and long fields were left out.")
    ] = False


decode_event = msgspec.json.Decoder(Event).decode


class Feed:
    def __init__(
        self,
        store: Store,
        settings: EventSettings,
        connection: str,
        account: str,
        metrics: Metrics,
        tasks: Supervisor,
    ) -> None:
        key = make_key(connection, "feed", account)
        self._store = store
        self._tasks = tasks.child()
        self._journal = store.journal(key, settings.retention, settings.max_size)
        self._writer = JournalWriter(self._journal, connection, tasks)
        self._connection = connection
        self._events_counter = partial(metrics.events.labels, connection)
        self._end = JournalPosition(0, 0, 0)
        self._read_lock = asyncio.Lock()
        self._reads: SingleFlight[JournalPage] = SingleFlight()
        self._unsent_reads: dict[tuple[JournalPosition | None, int], object] = {}
        self._listening = False
        self._failure: StoreUnavailable | None = None
        self._wakeup = asyncio.Event()

    async def publish(
        self,
        changes: Sequence[Change],
        client: str | None,
        source: EventSource = "gateway",
        as_of: float | None = None,
    ) -> None:
        """Append an event for each change. This never raises.

        The caller must hold the attachments' path lock, which keeps their events in order. `as_of`
        is when that lock expires or expired, by time.monotonic(). The journal refuses an event if
        another about the same attachment has been appended since then.
        """
        now = self._store.now()
        stamp = timestamp(datetime.fromtimestamp(now, UTC))
        self._events_counter(source).inc(len(changes))
        await self._writer.write(
            ((_subjects(each), self._encode(each, stamp, source, client)) for each in changes),
            now if as_of is None else now + min(as_of - time.monotonic(), 0),
        )

    async def read(self, after: JournalPosition | None, limit: int) -> JournalPage:
        """Read a page. Concurrent readers at one position share one read of the store.

        A reader joins only a read that has not been sent yet, so it never gets a stale page.
        """
        read = self._unsent_reads.setdefault((after, limit), object())
        return await self._reads.share(read, partial(self._read, after, limit))

    async def end(self) -> JournalPosition:
        return (await self.read(None, 0)).end

    async def entries_after(self, position: JournalPosition | None) -> AsyncIterator[JournalEntry]:
        """Yield every retained entry after this position."""
        while entries := (await self.read(position, _BATCH)).entries:
            for entry in entries:
                yield entry
            position = entries[-1].position

    async def position_at(self, since: Timestamp) -> JournalPosition | None:
        """Return the position before the first event at or after `since`, or None if it is gone."""
        position = await self._journal.seek(round(datetime.fromisoformat(since).timestamp() * 1000))
        # An event enters the journal a little after its `timestamp`.
        while position and (entries := (await self.read(position, 16)).entries):
            for entry in entries:
                if decode_event(entry.body).timestamp >= since:
                    return position
                position = entry.position
        return position

    async def wait_for_events(self, after: JournalPosition, seconds: float | None = None) -> bool:
        """Wait until the feed has grown past `after`. This may return False early, so use a loop.

        All waiters share one connection to the store.
        """
        if self._end <= after:
            if not self._listening:
                self._listening, self._failure = True, None
                self._tasks.start("feed_listener", self._listen)
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._wakeup.wait()
                if self._failure:
                    raise StoreUnavailable(self._failure.detail)
        return self._end > after

    async def rewrite(self, edit: Callable[[bytes], bytes]) -> None:
        """Edit the JSON of every event. No cursor expires."""
        await self._journal.rewrite(edit)
        if self._writer.behind:
            raise StoreUnavailable("Some events are still waiting to enter the feed.")

    def wake(self) -> None:
        """End every wait in `wait_for_events`."""
        self._wakeup.set()
        self._wakeup.clear()

    async def run_maintenance(self) -> None:
        """Periodically trim old events, admit late ones, and detect lost ones."""
        while True:
            with suppress(StoreUnavailable):
                if await self._journal.maintain(behind=self._writer.behind):
                    cause = "a replica ended during an outage of Redis"
                    log.error("events may be lost", connection=self._connection, cause=cause)
                if self._listening:
                    await self.end()  # a loss appends nothing, so it would not wake the listener
            await self._journal.until_maintenance_due()

    async def close(self) -> None:
        await self._tasks.stop()
        await self._reads.close()
        await self._writer.close()
        await self._journal.close(behind=self._writer.behind)

    async def _read(self, after: JournalPosition | None, limit: int) -> JournalPage:
        async with self._read_lock:
            del self._unsent_reads[after, limit]
            page = await self._journal.read(after, limit)
            if page.end != self._end:
                self._end = page.end
                self.wake()
        return page._replace(complete=False) if self._writer.behind else page

    async def _listen(self) -> None:
        try:
            if await self._journal.await_entries(self._end, _BLOCK_SECONDS):
                await self.end()
        except StoreUnavailable as error:
            self._failure = error
        self._listening = False
        self.wake()

    def _encode(
        self, change: Change, now: Timestamp, source: EventSource, client: str | None
    ) -> bytes:
        ref, previous = change.ref, change.previous
        previous_id = previous.id if previous and previous != ref else None
        data = EventData(
            self._connection, ref.parent, ref.id, previous_id, source, client, change.attachment
        )
        return msgspec.json.encode(Event(f"evt_{secrets.token_hex(16)}", change.type, now, data))


def _subjects(change: Change) -> tuple[str, str]:
    """The journal orders records by subject: here, the attachment's new id and its old one."""
    return digest(change.ref)[:16], digest(change.previous or change.ref)[:16]
