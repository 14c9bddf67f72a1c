"""Pages through `fileAttachments`, for one parent or several in one call."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from functools import partial

from adapters.bullhorn import wire
from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.wire import Entity
from adapters.errors import NotFound, VendorError, VendorForbidden, VendorMisbehaved, VendorRejected
from adapters.model import Position, Row
from adapters.scans import Scan, chain, head
from adapters.transport.call import Query, vendor_status

MAX_COUNT = 500
# The real cap on `count` is not documented; no figure that Bullhorn mentions is below this.
_LOWEST_PLAUSIBLE_CAP = 10
_JOINED, _ONE_BY_ONE = 0, 1


class Listing:
    def __init__(self, api: BullhornApi, connection: str, extra_fields: tuple[str, ...]) -> None:
        self._api = api
        self._connection = connection
        self._extra_fields = extra_fields
        self._largest_page = _LOWEST_PLAUSIBLE_CAP
        self._joined_ids_refused = False

    def scan(
        self, parents: list[Entity], start: Position, wanted: int
    ) -> AsyncGenerator[Row, None]:
        if len(parents) == 1:
            return self._pages(parents, wanted, start)
        by_type: dict[str, list[Entity]] = {}
        for parent in parents:
            by_type.setdefault(parent.type, []).append(parent)
        return chain([partial(self._group, group, wanted) for group in by_type.values()], start)

    async def _group(
        self, parents: list[Entity], wanted: int, start: Position
    ) -> AsyncGenerator[Row, None]:
        """Parents of one type. The position remembers which way they are being read."""
        refused = False
        may_join = len(parents) > 1 and (bool(start) or not self._joined_ids_refused)
        if may_join and head(start) == _JOINED:
            begun = bool(start)
            try:
                async with aclosing(self._pages(parents, wanted, start[1:])) as rows:
                    async for row in rows:
                        begun = True
                        yield Row((_JOINED, *row.position), row.attachment)
                return
            except (NotFound, VendorRejected, VendorForbidden, VendorError) as error:
                outage = error.retryable and vendor_status(error) != 500
                if begun or outage:
                    raise
                refused = isinstance(error, VendorRejected | VendorMisbehaved)
        scans: list[Scan] = [partial(self._if_present, parent, wanted) for parent in parents]
        async with aclosing(chain(scans, start[1:])) as rows:
            async for row in rows:
                self._joined_ids_refused |= refused
                yield Row((_ONE_BY_ONE, *row.position), row.attachment)

    async def _if_present(
        self, parent: Entity, wanted: int, start: Position
    ) -> AsyncGenerator[Row, None]:
        """Among several parents a missing one is empty, as it is in a joined call."""
        try:
            async with aclosing(self._pages([parent], wanted, start)) as rows:
                async for row in rows:
                    yield row
        except NotFound:
            return

    async def _pages(
        self, parents: list[Entity], wanted: int, start: Position
    ) -> AsyncGenerator[Row, None]:
        entity_type = parents[0].type
        path = f"entity/{entity_type}/{','.join(p.id for p in parents)}/fileAttachments"
        fields = wire.file_fields(entity_type, self._extra_fields)
        offset = head(start)
        previous_ids: list[object] = []
        while True:
            count = min(max(wanted, _LOWEST_PLAUSIBLE_CAP), MAX_COUNT) if wanted > 0 else MAX_COUNT
            query: Query = {
                "fields": fields,
                "start": offset,
                "count": count,
                "orderBy": "id",
                "showTotalMatched": "true",
            }
            page = await self._api.read("list", path, query, wire.Many)
            ids: list[object] = [record.get("id") for record in page.data]
            if not ids:
                return
            if ids == previous_ids:
                raise VendorMisbehaved("Bullhorn answers every page with the same files.")
            self._largest_page = max(self._largest_page, len(ids))
            rows = [
                self._row(record, parents, position)
                for position, record in enumerate(page.data, offset)
                if not record.get("isDeleted") and record.get("id") not in previous_ids
            ]
            for row in rows:
                yield row
            offset += len(ids)
            if self._is_last(page, offset, count):
                return
            previous_ids, wanted = ids, wanted - len(ids)

    def _is_last(self, page: wire.Many, reached: int, count: int) -> bool:
        if page.total is not None:
            return reached >= page.total
        # A short page proves the end only if Bullhorn is known to serve longer ones.
        return len(page.data) < min(count, self._largest_page)

    def _row(self, record: dict[str, object], parents: list[Entity], position: int) -> Row:
        owner = parents[0] if len(parents) == 1 else wire.owner_of(record, parents[0].type)
        if owner is None or owner not in parents:
            raise VendorMisbehaved("Bullhorn did not say which parent a file belongs to.")
        return Row((position,), wire.to_attachment(self._connection, owner, record))
