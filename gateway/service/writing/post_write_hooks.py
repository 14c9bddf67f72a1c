"""Runs after every write: it notes the write for lists, updates the cache and publishes events."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

import msgspec
from msgspec.structs import replace

from adapters.errors import GatewayError, OutcomeUnknown
from adapters.ids import Ref
from adapters.model import Attachment, Presumed
from gateway.cache.metadata import CacheLookup, Loaded
from gateway.cache.recent_writes import WriteNote
from gateway.locks.lease import require_leases
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import Change
from gateway.service.event_publishing import publish_changes
from gateway.service.reads import attachment_key
from gateway.service.writing.locking import locked_until

MAX_NOTED_CONTENTS = 2000


class WriteReport:
    """Collects the changes that the vendor confirmed. `contents` is what a folder held before."""

    def __init__(self) -> None:
        self.changes: list[Change] = []
        self.notes: list[WriteNote] = []
        self.result: Attachment | None = None

    def created(self, attachment: Attachment) -> Attachment:
        self.changes.append(Change("attachment.created", attachment.ref, attachment))
        return self._set_result(attachment)

    def replaced(self, attachment: Attachment) -> Attachment:
        return self.updated(attachment.ref, attachment)

    def updated(
        self, ref: Ref, attachment: Attachment, contents: Sequence[Attachment] = ()
    ) -> Attachment:
        moved = attachment.ref != ref
        self.changes.append(
            Change("attachment.updated", attachment.ref, attachment, ref if moved else None)
        )
        if moved:
            self.notes.append(WriteNote(ref.parent, ref.key, exists=False))
            self._move_contents(ref, attachment.ref, contents)
        return self._set_result(attachment, unlisted_contents=len(contents) > MAX_NOTED_CONTENTS)

    def deleted(self, ref: Ref, contents: Sequence[Attachment] = ()) -> None:
        gone = (*(item.ref for item in reversed(contents)), ref)
        self.changes += [Change("attachment.deleted", each) for each in gone]
        self.notes.append(WriteNote(ref.parent, ref.key, exists=False))

    def _set_result(self, attachment: Attachment, *, unlisted_contents: bool = False) -> Attachment:
        self.result = attachment
        self.notes.append(WriteNote.of(attachment))
        if unlisted_contents:
            self.notes.append(replace(self.notes[-1], unlisted_contents=True))
        return attachment

    def _move_contents(self, source: Ref, folder: Ref, contents: Sequence[Attachment]) -> None:
        depth = (source.parent + source.key).count("/")
        for number, item in enumerate(contents):
            parent = folder.parent + folder.key + item.parent.split("/", depth)[-1]
            ref = Ref(parent, item.ref.key)
            # The vendor derives these fields from the path, so their new values are unknown.
            moved = replace(item, id=ref.id, parent=parent, vendor_id=None, vendor_data={})
            self.changes.append(Change("attachment.updated", ref, moved, item.ref))
            if number < MAX_NOTED_CONTENTS:
                self.notes.append(WriteNote.of(moved))


@asynccontextmanager
async def post_write_hooks(
    connection: Connection, *touched: Ref, whole_tree: bool = False, new_revision: bool = True
) -> AsyncIterator[WriteReport]:
    """Wrap the vendor call of a write, and run the hooks after it even if it fails.

    The caller holds the path lock, and tells the yielded report what happened. The last of
    `touched` is where the result will be. Without `new_revision` the result keeps its revision, so
    its ETag changes only if its metadata does.
    """
    report, cache = WriteReport(), connection.cache
    before, revision, _ = await asyncio.gather(
        cache.before_write(attachment_key(connection, touched[-1])),
        connection.revisions.new_revision() if new_revision else asyncio.sleep(0, b""),
        connection.store.replicas.before_write(connection.name),
    )
    await require_leases()
    try:
        yield report
    except BaseException as error:
        if isinstance(error, OutcomeUnknown) or not isinstance(error, GatewayError):
            report.notes += [WriteNote(ref.parent, ref.key, exists=None) for ref in touched]
        raise
    finally:
        if (locked_until() or math.inf) < time.monotonic():
            # The lock has expired, so a later write may have undone this one.
            report.notes = [replace(note, exists=None) for note in report.notes]
        # Notes come first, then the cache, then events. So neither a new cache entry nor the reader
        # of an event can see the state before the write.
        if connection.recent_writes is not None:
            await connection.recent_writes.add(report.notes)
        result, changed = report.result, {note.ref for note in report.notes}
        revised = result.ref if result else None
        if result and not new_revision:
            revised, changed, revision = None, set(), await connection.revisions.of(result.ref)
        await asyncio.gather(
            connection.revisions.advance(changed, revised, revision),
            cache.forget_all()
            if whole_tree
            else _update_cache(connection, touched, before, result, revision),
        )
        await publish_changes(connection, report.changes, "gateway")


async def _update_cache(
    connection: Connection,
    touched: Sequence[Ref],
    before: CacheLookup | None,
    result: Attachment | None,
    revision: bytes,
) -> None:
    """Invalidate what the write touched, and cache its result if that was read back.

    A failed write invalidates too, since the vendor may have applied it.
    """
    parents = [ref.parent for ref in touched] + ([result.parent] if result else [])
    scopes = connection.scopes_touched(parents)
    if before and result and result.status == "ready" and not isinstance(result, Presumed):
        cache_key = attachment_key(connection, result.ref)
        if cache_key.generation == before.cache_key.generation:
            read_back = Loaded(msgspec.json.encode(result), revision=revision)
            await connection.cache.write_through(
                scopes, replace(before, cache_key=cache_key), read_back
            )
            return
    await connection.cache.forget(scopes)
