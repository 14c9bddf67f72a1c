"""Polls one watched parent, and confirms each difference before it emits an event."""

import time
from collections.abc import AsyncGenerator
from contextlib import aclosing

from adapters.errors import GatewayError, NotFound, NotIndexed, RateLimited
from adapters.ids import Ref
from adapters.model import Attachment, Row, Search
from gateway.events.watch.fingerprints import IMPLIED_FOLDER, fingerprint, merge
from gateway.events.watch.snapshot import Snapshot, folders_above
from gateway.events.watch.targets import ParentTarget, Target, WildcardTarget
from gateway.events.watch.throttle import Throttle
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import Change
from gateway.service.event_publishing import publish_changes, publish_processed
from gateway.service.listing.read_your_writes import scan_vendor
from gateway.service.writing.locking import lock_briefly
from gateway.store.contract import StoreUnavailable

_WHOLE_LISTING = 1_000_000
_MAX_FAILURES_IN_A_ROW = 5


def scan_parent(connection: Connection, target: ParentTarget) -> AsyncGenerator[Row, None]:
    search = Search(parents=(target.parent,), recursive=target.recursive)
    return scan_vendor(connection, search, (), _WHOLE_LISTING)


class Poller:
    def __init__(self, connection: Connection, snapshot: Snapshot, throttle: Throttle) -> None:
        self._connection = connection
        self.snapshot = snapshot
        self._throttle = throttle
        self._unindexed: set[Ref] = set()
        self._failure: GatewayError | None = None
        self._failures_in_a_row = 0

    async def poll(self, target: Target) -> None:
        """Poll one target. Raise a GatewayError unless all of it was listed and confirmed."""
        self._failure, self._failures_in_a_row = None, 0
        await self.snapshot.catch_up()
        self.snapshot.gateway_writes.clear()
        if not target.has_baseline:
            await self._take_baseline(target)
        elif isinstance(target, WildcardTarget):
            await self._find_additions(target)
        else:
            await self._compare_listing(target)

    async def _take_baseline(self, target: Target) -> None:
        """Record what the target holds at its first poll, without emitting events."""
        if isinstance(target, WildcardTarget):
            await self._throttle.before_call()
            target.start_below(await self._connection.adapter.highest_number(target.parent))
        await self._record_all(target)
        if any(self.snapshot.get(ref) is None for ref in self.snapshot.gateway_writes):
            await self._record_all(target)  # a delete shifts the pages, which can hide a row
        # A baseline emits no events, so lists that were cached before it may be stale.
        await self._connection.cache.forget_all()
        target.has_baseline = self.snapshot.unsaved = True

    async def _record_all(self, target: Target) -> None:
        snapshot = self.snapshot
        async with aclosing(self._attachments(target)) as attachments:
            async for attachment in attachments:
                ref = attachment.ref
                if not any(each.has_baseline for each in snapshot.targets_covering(ref)):
                    snapshot.put(ref, fingerprint(attachment))
        await snapshot.catch_up()

    async def _find_additions(self, target: WildcardTarget) -> None:
        started_at, highest = self._connection.store.now(), 0
        async with aclosing(self._attachments(target)) as attachments:
            async for attachment in attachments:
                ref = attachment.ref
                highest = max(highest, int(ref.key))
                if self.snapshot.get(ref) is None:
                    await self._try_to_confirm(ref, attachment)
        if self._failure:
            raise self._failure
        self.snapshot.unsaved |= target.advance(started_at, highest)

    async def _compare_listing(self, target: ParentTarget) -> None:
        """Confirm each item that is new, changed or missing.

        A folder exists while anything in it does, so a missing one is checked after its contents.
        """
        unseen, parent = await self.snapshot.covered_by(target), ""
        processed = list[Attachment]()
        async with aclosing(self._attachments(target)) as attachments:
            async for attachment in attachments:
                ref = attachment.ref
                unseen.discard(ref)
                if ref.parent != parent:
                    parent = ref.parent
                    unseen.difference_update(folders_above(ref))
                self._unindexed.discard(ref)
                if not self._matches_snapshot(ref, attachment):
                    await self._try_to_confirm(ref, attachment)
                if self._connection.capabilities.processing:
                    processed.append(attachment)
        await publish_processed(self._connection, processed)
        for ref in sorted(unseen, key=lambda ref: len(ref.parent + ref.key), reverse=True):
            if ref in unseen:
                await self._try_to_confirm(ref, None)
            if self.snapshot.get(ref) is not None:
                unseen.difference_update(folders_above(ref))
        if self._failure:
            raise self._failure

    async def _attachments(self, target: Target) -> AsyncGenerator[Attachment, None]:
        if isinstance(target, WildcardTarget):
            scan = self._connection.adapter.scan_after(target.parent, target.floor)
        else:
            scan = scan_parent(self._connection, target)
        try:
            async with aclosing(self._throttle.rows(scan)) as rows:
                async for row in rows:
                    yield row.attachment
        except NotFound:
            if not self._connection.capabilities.folders:
                raise
            # A folder may not exist. The probe rules out an outage that answers 404 to everything.
            await self._throttle.before_call()
            await self._connection.adapter.probe()

    def _matches_snapshot(self, ref: Ref, attachment: Attachment) -> bool:
        """Whether the attachment is unchanged. If so, record any fields that were unknown."""
        known = self.snapshot.get(ref)
        merged = None if known is None else merge(known, fingerprint(attachment))
        if merged is not None:
            self.snapshot.put(ref, merged)
        return merged is not None

    async def _try_to_confirm(self, ref: Ref, listed: Attachment | None) -> None:
        """Defer a failure to the end of the poll, so that one attachment cannot block the rest."""
        try:
            await self._confirm(ref, listed)
            self._failures_in_a_row = 0
        except (StoreUnavailable, RateLimited):
            raise
        except GatewayError as error:
            self._failure = error
            self._failures_in_a_row += error.retryable
            if self._failures_in_a_row >= _MAX_FAILURES_IN_A_ROW:
                raise

    async def _confirm(self, ref: Ref, listed: Attachment | None) -> None:
        """Emit an event for a difference, unless the gateway wrote it or a fresh read denies it."""
        snapshot = self.snapshot
        trusted = listed is not None and not self._connection.adapter.index_may_lag
        if not trusted:
            await self._throttle.before_call()  # wait outside the lock, which blocks writers
        async with lock_briefly(self._connection, ref) as lock:
            checked_at = time.monotonic()
            await snapshot.catch_up()
            if self._matches_snapshot(ref, listed) if listed else snapshot.get(ref) is None:
                return
            fresh = trusted and ref not in snapshot.gateway_writes
            change = self._change(ref, listed if fresh else await self._read(ref))
            if change is not None:
                await lock.confirm()
                async with self._connection.changing(ref.parent):
                    pass  # invalidates the cache before any reader gets the event
                await publish_changes(self._connection, [change], "vendor", checked_at)
                await snapshot.catch_up()

    async def _read(self, ref: Ref) -> Attachment | None:
        try:
            return await self._connection.adapter.get(ref)
        except NotIndexed:
            # Only the index could be asked, and it may lag. So two polls in a row must miss it.
            if ref not in self._unindexed:
                self._unindexed.add(ref)
                raise
            self._unindexed.discard(ref)
        except NotFound:
            pass
        return None

    def _change(self, ref: Ref, current: Attachment | None) -> Change | None:
        known = self.snapshot.get(ref)
        if current is None:
            if known in (None, IMPLIED_FOLDER):
                self.snapshot.put(ref, None)
                return None
            return Change("attachment.deleted", ref)
        if self._matches_snapshot(ref, current):
            return None
        return Change("attachment.created" if known is None else "attachment.updated", ref, current)
