"""One look at one target: a listing raises suspicions, and each is checked before it is told."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager

from adapters.errors import GatewayError, InProgress, NotFound, NotIndexed, RateLimited
from adapters.ids import Ref
from adapters.model import Attachment, Row, Search
from gateway.events.watch.fingerprints import IMPLIED, fingerprint, reconcile
from gateway.events.watch.pace import Pace
from gateway.events.watch.snapshot import Snapshot, address_of, folders_above, ref_at
from gateway.events.watch.targets import Named, Target, Wildcard
from gateway.locks.path_locks import PathLock
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import Change, Feed
from gateway.service.listing.read_your_writes import scan_vendor
from gateway.service.writing.locking import lock_attachment
from gateway.store.contract import StoreUnavailable

_WHOLE_LISTING = 1_000_000
_MAX_FAILURES_IN_A_ROW = 5
_TURN_WAIT_SECONDS = 2


def scan_named(connection: Connection, target: Named) -> AsyncGenerator[Row, None]:
    search = Search(parents=(target.parent,), recursive=target.recursive)
    return scan_vendor(connection, search, (), _WHOLE_LISTING)


@asynccontextmanager
async def _brief_turn(connection: Connection, ref: Ref) -> AsyncIterator[PathLock]:
    """Callers' writes would queue behind a watch that waited out a long upload."""
    async with AsyncExitStack() as stack:
        try:
            async with asyncio.timeout(_TURN_WAIT_SECONDS):
                turn = await stack.enter_async_context(
                    lock_attachment(connection, ref, need_store=True)
                )
        except TimeoutError:
            raise InProgress("A write is under way. The next look will tell.") from None
        yield turn


class Poller:
    def __init__(self, connection: Connection, feed: Feed, snapshot: Snapshot, pace: Pace) -> None:
        self._connection = connection
        self._feed = feed
        self._snapshot = snapshot
        self._pace = pace
        self._unindexed: set[bytes] = set()
        self._failure: GatewayError | None = None
        self._failures_in_a_row = 0

    async def look(self, target: Target) -> None:
        """Raise a GatewayError unless all of the target was seen and settled."""
        self._failure, self._failures_in_a_row = None, 0
        await self._snapshot.catch_up()
        self._snapshot.written.clear()
        if not target.begun:
            await self._begin(target)
        elif isinstance(target, Wildcard):
            await self._find_additions(target)
        else:
            await self._compare_listing(target)

    async def _begin(self, target: Target) -> None:
        if isinstance(target, Wildcard):
            await self._pace.before_call()
            target.start_below(await self._connection.adapter.highest_number(target.parent))
        await self._memorise(target)
        if any(address not in self._snapshot.known for address in self._snapshot.written):
            await self._memorise(target)  # a delete shifts the pages, which can hide a row
        # No event will tell of what it saw, so no list from before may be served.
        await self._connection.cache.forget_all()
        target.begun = self._snapshot.unsaved = True

    async def _memorise(self, target: Target) -> None:
        snapshot = self._snapshot
        begun = [each for each in snapshot.targets if each.begun]
        async with aclosing(self._attachments(target)) as attachments:
            async for attachment in attachments:
                ref = attachment.ref
                if not any(each.covers(ref) for each in begun):
                    snapshot.note(address_of(ref), fingerprint(attachment))
        await snapshot.catch_up()

    async def _find_additions(self, target: Wildcard) -> None:
        began, highest = time.time(), 0
        async with aclosing(self._attachments(target)) as attachments:
            async for attachment in attachments:
                ref = attachment.ref
                highest = max(highest, int(ref.key))
                if address_of(ref) not in self._snapshot.known:
                    await self._try_to_settle(ref, attachment)
        if self._failure:
            raise self._failure
        self._snapshot.unsaved |= target.advance(began, highest)

    async def _compare_listing(self, target: Named) -> None:
        """A folder exists while anything in it does, so it is settled after all that it held."""
        unseen, parent = await self._snapshot.covered_by(target), ""
        async with aclosing(self._attachments(target)) as attachments:
            async for attachment in attachments:
                ref = attachment.ref
                address = address_of(ref)
                unseen.discard(address)
                if ref.parent != parent:
                    parent = ref.parent
                    unseen.difference_update(map(address_of, folders_above(ref)))
                self._unindexed.discard(address)
                if not self._is_known(address, attachment):
                    await self._try_to_settle(ref, attachment)
        for address in sorted(unseen, key=len, reverse=True):
            ref = ref_at(address)
            if address in unseen:
                await self._try_to_settle(ref, None)
            if address in self._snapshot.known:
                unseen.difference_update(map(address_of, folders_above(ref)))
        if self._failure:
            raise self._failure

    async def _attachments(self, target: Target) -> AsyncGenerator[Attachment, None]:
        if isinstance(target, Wildcard):
            scan = self._connection.adapter.scan_after(target.parent, target.floor)
        else:
            scan = scan_named(self._connection, target)
        try:
            async with aclosing(self._pace.rows(scan)) as rows:
                async for row in rows:
                    yield row.attachment
        except NotFound:
            if not self._connection.capabilities.folders:
                raise
            # A folder may be gone, or not made yet. But an outage can answer 404 to everything.
            await self._pace.before_call()
            await self._connection.adapter.probe()

    def _is_known(self, address: bytes, attachment: Attachment) -> bool:
        known = self._snapshot.known.get(address)
        merged = None if known is None else reconcile(known, fingerprint(attachment))
        if merged is not None:
            self._snapshot.note(address, merged)
        return merged is not None

    async def _try_to_settle(self, ref: Ref, listed: Attachment | None) -> None:
        """One attachment that cannot be read must not hide the others."""
        try:
            await self._settle(ref, listed)
            self._failures_in_a_row = 0
        except (StoreUnavailable, RateLimited):
            raise
        except GatewayError as error:
            self._failure = error
            self._failures_in_a_row += error.retryable
            if self._failures_in_a_row >= _MAX_FAILURES_IN_A_ROW:
                raise

    async def _settle(self, ref: Ref, listed: Attachment | None) -> None:
        """The gateway's own writes are ruled out, and the vendor is asked where it might differ."""
        snapshot, address = self._snapshot, address_of(ref)
        trusted = listed is not None and not self._connection.adapter.index_may_lag
        if not trusted:
            await self._pace.before_call()  # before the turn, for which writers wait
        async with _brief_turn(self._connection, ref) as turn:
            await snapshot.catch_up()
            if self._is_known(address, listed) if listed else address not in snapshot.known:
                return
            fresh = trusted and address not in snapshot.written
            change = self._change(ref, listed if fresh else await self._read(ref))
            if change is not None:
                await turn.confirm()
                async with self._connection.changing(ref.parent):
                    pass  # first, so that whoever hears of it reads what is new
                await self._feed.announce([change], None, "vendor")
                await snapshot.catch_up()

    async def _read(self, ref: Ref) -> Attachment | None:
        address = address_of(ref)
        try:
            return await self._connection.adapter.get(ref)
        except NotIndexed:
            # Only the index could be asked, so it has to say so in two looks.
            if address not in self._unindexed:
                self._unindexed.add(address)
                raise
            self._unindexed.discard(address)
        except NotFound:
            pass
        return None

    def _change(self, ref: Ref, current: Attachment | None) -> Change | None:
        address = address_of(ref)
        known = self._snapshot.known.get(address)
        if current is None:
            if known in (None, IMPLIED):
                self._snapshot.note(address, None)
                return None
            return Change("attachment.deleted", ref)
        if self._is_known(address, current):
            return None
        return Change("attachment.created" if known is None else "attachment.updated", ref, current)
