"""Lists the files of a whole entity type, such as `Candidate/*`, through `query`."""

from collections.abc import AsyncGenerator
from datetime import datetime
from itertools import pairwise

from adapters.bullhorn import wire
from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.fields import file_fields
from adapters.bullhorn.pages import PageReader, first_count
from adapters.errors import NotFound, VendorMisbehaved, VendorRejected
from adapters.model import Row, Timestamp
from adapters.transport.call import Query


class WildcardListing:
    def __init__(self, api: BullhornApi, connection: str, extra_fields: tuple[str, ...]) -> None:
        self._api = api
        self._connection = connection
        self._extra_fields = extra_fields
        self._pages = PageReader(api)

    async def scan(
        self, entity_type: str, after: int, wanted: int, created_after: Timestamp | None = None
    ) -> AsyncGenerator[Row, None]:
        """Page by id, so that an upload or delete between two calls cannot shift a row."""
        fields = file_fields(entity_type, self._extra_fields)
        start, count = (after + 1,), first_count(wanted)
        while True:
            query = {"where": _where(after, created_after), "fields": fields}
            try:
                page = await self._pages.read(entity_type, query_path(entity_type), query, count)
            except NotFound as error:
                raise _not_offered(error) from None
            ids = [after, *(record.id for record in page.records)]
            if any(earlier >= later for earlier, later in pairwise(ids)):
                raise VendorMisbehaved("Bullhorn did not list the files by rising id.")
            chosen = [
                ((record.id,), record.owner, record)
                for record in page.records
                if record.owner and not record.is_deleted
            ]
            for row in page.rows(self._connection, chosen, start):
                yield row
            if page.is_last:
                return
            after, count = ids[-1], page.next_count

    async def highest_number(self, entity_type: str) -> int:
        query: Query = {"where": _where(0), "fields": "id", "orderBy": "-id", "count": 1}
        try:
            newest = await self._api.read("list", query_path(entity_type), query, wire.Ids)
        except NotFound as error:
            raise _not_offered(error) from None
        return max((record.id for record in newest.data), default=0)


def query_path(entity_type: str) -> str:
    return f"query/{entity_type}FileAttachment"


def _where(after: int, created_after: Timestamp | None = None) -> str:
    where = f"id>{after} AND isDeleted=false"
    if created_after is None:
        return where
    milliseconds = wire.to_milliseconds(datetime.fromisoformat(created_after))
    return f"{where} AND dateAdded>={milliseconds}" if milliseconds > 0 else where


def _not_offered(error: NotFound) -> VendorRejected:
    return VendorRejected("Bullhorn refused to list this type's files as a whole.", error.vendor)
