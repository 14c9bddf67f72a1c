"""Publishes changes to the event feed, and a follow-up event when a file's processing ends.

Stored format: a key named `processing1` exists while an attachment's last event says `processing`.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from itertools import compress

from adapters.errors import InProgress
from adapters.ids import Ref
from adapters.model import Attachment, timestamp
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import Change, EventSource, decode_event
from gateway.service.writing.locking import lock_briefly, locked_until
from gateway.store.contract import StoreUnavailable, make_key
from gateway.store.digests import digest

_PROCESSING_SECONDS = 7 * 86400


async def publish_changes(
    connection: Connection,
    changes: Sequence[Change],
    source: EventSource,
    as_of: float | None = None,
) -> None:
    """Add the changes to the feed. The caller holds their path lock. This never raises.

    `as_of` is the time.monotonic() at which the feed was last known to lack these changes.
    """
    if connection.feed is None or not changes:
        return
    client = connection.client if source == "gateway" else None
    await connection.feed.publish(changes, client, source, as_of or locked_until())
    if connection.capabilities.processing:
        for change in changes:
            await connection.outbox.send(partial(_update_processing_marker, connection, change))


async def publish_processed(connection: Connection, seen: Iterable[Attachment]) -> None:
    """Publish `updated` for each processed attachment whose last event still says `processing`."""
    feed, store = connection.feed, connection.store
    if feed is None or not connection.capabilities.processing:
        return
    finished = {
        _processing_key(connection, each.ref): each for each in seen if each.status != "processing"
    }
    if not finished or locked_until():  # inside a write, which publishes its own event
        return
    with suppress(StoreUnavailable, InProgress):  # the next read tries again
        markers = await store.get(list(finished))
        for key, attachment in compress(finished.items(), markers):
            async with lock_briefly(connection, attachment.ref):
                # While events of an outage are queued, the journal would refuse this one.
                if any(await store.get([key])) and (await feed.read(None, 0)).complete:
                    await connection.cache.forget(connection.scopes_touched([attachment.parent]))
                    change = Change("attachment.updated", attachment.ref, attachment)
                    await publish_changes(connection, [change], "vendor")


async def was_published(
    connection: Connection, ref: Ref, since: float | None, new_size: int | None = None
) -> bool:
    """Return whether the events from the Unix time `since` on say that the attachment exists.

    With `new_size`, the last of those events must come from a watch and show that size.
    """
    feed, exists = connection.feed, False
    if feed is None or since is None:
        return False
    position = await feed.position_at(timestamp(datetime.fromtimestamp(since, UTC)))
    async for entry in feed.entries_after(position):
        if ref.id.encode() in entry.body:
            data = decode_event(entry.body).data
            if ref.id in (data.attachment_id, data.previous_id):
                exists = data.attachment is not None and data.attachment_id == ref.id
                if data.attachment and new_size is not None:
                    exists &= data.source == "vendor" and data.attachment.size == new_size
    return exists


async def _update_processing_marker(connection: Connection, change: Change) -> None:
    key = _processing_key(connection, change.ref)
    if change.attachment and change.attachment.status == "processing":
        await connection.store.put(key, b"1", _PROCESSING_SECONDS, evictable=False)
    else:
        await connection.store.delete([key])


def _processing_key(connection: Connection, ref: Ref) -> str:
    return make_key(connection.name, "processing1", digest(ref))
