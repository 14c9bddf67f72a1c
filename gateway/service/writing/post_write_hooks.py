"""What follows from a write: notes against a lagging index, a fresh cache, and events."""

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
from gateway.cache.metadata import Loaded, Lookup
from gateway.cache.recent_writes import Note
from gateway.locks.lease import require_leases
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import Change
from gateway.service.announcing import announce
from gateway.service.reads import attachment_key
from gateway.service.writing.locking import locked_until

MAX_NOTED_CONTENTS = 2000


class PostWriteHooks:
    """Collects what the vendor has acknowledged. `contents` is what a folder held before."""

    def __init__(self) -> None:
        self.changes: list[Change] = []
        self.notes: list[Note] = []
        self.result: Attachment | None = None
        self.new_content = False

    def created(self, attachment: Attachment) -> Attachment:
        self.new_content = True
        self.changes.append(Change("attachment.created", attachment.ref, attachment))
        return self._left(attachment)

    def replaced(self, attachment: Attachment) -> Attachment:
        self.new_content = True
        return self.updated(attachment.ref, attachment)

    def updated(
        self, ref: Ref, attachment: Attachment, contents: Sequence[Attachment] = ()
    ) -> Attachment:
        moved = attachment.ref != ref
        self.changes.append(
            Change("attachment.updated", attachment.ref, attachment, ref if moved else None)
        )
        if moved:
            self.notes.append(Note(ref.parent, ref.key, exists=False))
            self._carried(ref, attachment.ref, contents)
        return self._left(attachment, unlisted_contents=len(contents) > MAX_NOTED_CONTENTS)

    def deleted(self, ref: Ref, contents: Sequence[Attachment] = ()) -> None:
        gone = (*(item.ref for item in reversed(contents)), ref)
        self.changes += [Change("attachment.deleted", each) for each in gone]
        self.notes.append(Note(ref.parent, ref.key, exists=False))

    def _left(self, attachment: Attachment, *, unlisted_contents: bool = False) -> Attachment:
        self.result = attachment
        self.notes.append(Note.of(attachment))
        if unlisted_contents:
            self.notes.append(replace(self.notes[-1], unlisted_contents=True))
        return attachment

    def _carried(self, source: Ref, folder: Ref, contents: Sequence[Attachment]) -> None:
        depth = (source.parent + source.key).count("/")
        for number, item in enumerate(contents):
            parent = folder.parent + folder.key + item.parent.split("/", depth)[-1]
            ref = Ref(parent, item.ref.key)
            # What the vendor derives from a path is not known without reading each one again.
            moved = replace(item, id=ref.id, parent=parent, vendor_id=None, vendor_data={})
            self.changes.append(Change("attachment.updated", ref, moved, item.ref))
            if number < MAX_NOTED_CONTENTS:
                self.notes.append(Note.of(moved))


@asynccontextmanager
async def post_write_hooks(
    connection: Connection, *touched: Ref, whole_tree: bool = False
) -> AsyncIterator[PostWriteHooks]:
    """Enclose the vendor's part of a write, under its path lock. The result is at the last ref."""
    hooks, cache = PostWriteHooks(), connection.cache
    before, revision, _ = await asyncio.gather(
        cache.before_write(attachment_key(connection, touched[-1])),
        connection.revisions.unused(),
        connection.store.replicas.before_write(connection.name),
    )
    await require_leases()
    try:
        yield hooks
    except BaseException as error:
        if isinstance(error, OutcomeUnknown) or not isinstance(error, GatewayError):
            hooks.notes += [Note(ref.parent, ref.key, exists=None) for ref in touched]
        raise
    finally:
        if (locked_until() or math.inf) < time.monotonic():
            # The lock has run out, so a later write may have undone this one.
            hooks.notes = [replace(note, exists=None) for note in hooks.notes]
        # In this order, so that neither a new cache entry nor an event's reader sees the past.
        if connection.recent is not None:
            await connection.recent.add(hooks.notes)
        result, changed = hooks.result, {note.ref for note in hooks.notes}
        revised = result.ref if result else None
        if result and not hooks.new_content and not connection.capabilities.unique_names:
            # The bytes are the same, so the ETag changes only if the metadata has.
            revised, changed, revision = None, set(), await connection.revisions.of(result.ref)
        await asyncio.gather(
            connection.revisions.advance(changed, revised, revision),
            cache.forget_all()
            if whole_tree
            else _renew_cache(connection, touched, before, result, revision),
        )
        await announce(connection, hooks.changes, "gateway")


async def _renew_cache(
    connection: Connection,
    touched: Sequence[Ref],
    before: Lookup | None,
    result: Attachment | None,
    revision: bytes,
) -> None:
    """A failed write counts too: it may have been applied."""
    parents = [ref.parent for ref in touched] + ([result.parent] if result else [])
    scopes = connection.scopes_touched(parents)
    if before and result and result.status == "ready" and not isinstance(result, Presumed):
        cache_key = attachment_key(connection, result.ref)
        if cache_key.generation == before.cache_key.generation:
            read_back = Loaded(msgspec.json.encode(result), revision=revision)
            await connection.cache.forget_but_keep(
                scopes, replace(before, cache_key=cache_key), read_back
            )
            return
    await connection.cache.forget(scopes)
