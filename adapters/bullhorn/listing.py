"""Pages through `fileAttachments`, for one parent or several in one call."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from functools import partial

from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.fields import file_fields
from adapters.bullhorn.pages import ListedRecord, PageReader, first_count
from adapters.bullhorn.wire import Entity
from adapters.errors import NotFound, VendorError, VendorForbidden, VendorMisbehaved, VendorRejected
from adapters.feature_detection import CircuitBreaker
from adapters.model import Position, Row
from adapters.positions import chain, head
from adapters.transport.call import vendor_status

_BATCHED, _ONE_BY_ONE = 0, 1
_SHORTEST_OVERLAPPING_PAGE = 3


class Listing:
    def __init__(self, api: BullhornApi, connection: str, extra_fields: tuple[str, ...]) -> None:
        self._api = api
        self._connection = connection
        self._extra_fields = extra_fields
        self._pages = PageReader(api)
        self._batched_ids = CircuitBreaker()

    def scan(
        self, parents: list[Entity], start: Position, wanted: int
    ) -> AsyncGenerator[Row, None]:
        if len(parents) == 1:
            return self._scan_pages(parents, wanted, start)
        by_type: dict[str, list[Entity]] = {}
        for parent in parents:
            by_type.setdefault(parent.type, []).append(parent)
        groups = [partial(self._scan_type, group, wanted) for group in by_type.values()]
        return chain(groups, start, self._api.concurrent_reads)

    async def _scan_type(
        self, parents: list[Entity], wanted: int, start: Position
    ) -> AsyncGenerator[Row, None]:
        """List parents of one type with batched ids, or one by one if that fails.

        A position starts with the mode, so that a resumed scan keeps to the same one.
        """
        refused = False
        may_batch = len(parents) > 1 and (bool(start) or self._batched_ids.allow_call())
        if may_batch and head(start) == _BATCHED:
            started = bool(start)
            try:
                async with aclosing(self._scan_pages(parents, wanted, start[1:])) as rows:
                    async for row in rows:
                        started = True
                        yield Row((_BATCHED, *row.position), row.attachment, row.ends_reply)
                return
            except (NotFound, VendorRejected, VendorForbidden, VendorError) as error:
                outage = error.retryable and vendor_status(error) != 500
                if started or outage:
                    raise
                refused = isinstance(error, VendorRejected | VendorMisbehaved)
        async with aclosing(self._scan_one_by_one(parents, wanted, start[1:])) as rows:
            async for row in rows:
                if refused:  # the parents are readable, so Bullhorn refused the batching itself
                    self._batched_ids.record_failure()
                    refused = False
                yield Row((_ONE_BY_ONE, *row.position), row.attachment, row.ends_reply)

    async def _scan_one_by_one(
        self, parents: list[Entity], wanted: int, start: Position
    ) -> AsyncGenerator[Row, None]:
        """List each parent in turn. A missing parent counts as empty, as in a batched call."""
        not_found: dict[Entity, NotFound] = {}

        async def if_present(parent: Entity, start: Position) -> AsyncGenerator[Row, None]:
            started = False
            try:
                async with aclosing(self._scan_pages([parent], wanted, start)) as rows:
                    async for row in rows:
                        started = True
                        yield row
            except NotFound as error:
                if started:
                    raise
                not_found[parent] = error

        listings = [partial(if_present, parent) for parent in parents]
        async with aclosing(chain(listings, start, self._api.concurrent_reads)) as rows:
            async for row in rows:
                yield row
        # A 404 can have other causes. If every list got one, check that a parent is really missing.
        if not_found and len(not_found) == len(listings[head(start) :]):
            parent, error = not_found.popitem()
            if await self._api.exists(parent):
                raise VendorError(f"Bullhorn has {parent}, but did not list it.", error.vendor)

    async def _scan_pages(
        self, parents: list[Entity], wanted: int, start: Position
    ) -> AsyncGenerator[Row, None]:
        entity_type = parents[0].type
        path = f"entity/{entity_type}/{','.join(p.id for p in parents)}/fileAttachments"
        query = {"fields": file_fields(entity_type, self._extra_fields)}
        offset, count = head(start), first_count(wanted)
        # Pages overlap by one row. If that row is missing, a delete has moved unread rows back.
        seen, previous, overlaps, position = set[int](), set[int](), False, offset
        while True:
            page = await self._pages.read(entity_type, path, query, count, offset)
            ids = {record.id for record in page.records}
            if overlaps and offset > head(start) and seen.isdisjoint(ids):
                offset, previous = max(offset - len(previous or seen), head(start)), set()
                continue
            if page.length and ids == previous:
                raise VendorMisbehaved("Bullhorn answers every page with the same files.")
            chosen = [
                ((max(offset + record.index, position),), _owner(record, parents), record)
                for record in page.records
                if not record.is_deleted and record.id not in seen
            ]
            for row in page.rows(self._connection, chosen, start):
                yield row
                [position] = row.position
            if page.is_last:
                return
            overlaps = len(ids) >= _SHORTEST_OVERLAPPING_PAGE and not ids <= seen
            seen |= ids
            previous, offset, count = ids, offset + page.length - overlaps, page.next_count


def _owner(record: ListedRecord, parents: list[Entity]) -> Entity:
    owner = parents[0] if len(parents) == 1 else record.owner
    if owner is None or owner not in parents:
        raise VendorMisbehaved("Bullhorn did not say which parent a file belongs to.")
    return owner
