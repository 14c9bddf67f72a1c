"""One reply of a list: how many records to ask for, and whether more may follow."""

from dataclasses import dataclass
from typing import Any

from adapters.bullhorn import wire
from adapters.bullhorn.api import BullhornApi
from adapters.errors import VendorMisbehaved
from adapters.lessons import Fact
from adapters.model import Position, Row
from adapters.transport.call import Query

MAX_COUNT = 500
# The real cap on `count` is not documented; no figure that Bullhorn mentions is below this.
_LOWEST_PLAUSIBLE_CAP = 10
_MAX_BYTES = 4 << 20  # a description can hold a whole document


@dataclass(slots=True)
class Page:
    records: dict[int, dict[str, Any]]  # by index in the reply; each has a usable `id`
    length: int
    is_last: bool
    next_count: int


class Pages:
    """The replies of one route, whose cap on `count` it learns."""

    def __init__(self, api: BullhornApi) -> None:
        self._api = api
        self._longest = _LOWEST_PLAUSIBLE_CAP
        self._longest_holds = Fact()

    async def read(self, path: str, query: Query, count: int, start: int = 0) -> Page:
        query = {**query, "start": start, "orderBy": "id", "showTotalMatched": "true"}
        reply, cut = await self._api.read_list(path, {**query, "count": count}, _MAX_BYTES)
        if cut and not reply.data:  # the first record alone is longer
            reply = await self._api.read("list", path, {**query, "count": 1}, wire.Many)
        length = len(reply.data)
        records = {
            index: record | {"id": int(record["id"])}
            for index, record in enumerate(reply.data)
            if isinstance(record, dict) and wire.NUMBER.fullmatch(str(record.get("id")))
        }
        if length and not records and not start:
            raise VendorMisbehaved("Bullhorn sent file records of an unknown shape.")
        if cut:
            return Page(records, length, not length, length)
        is_last = not length or self._is_last(reply, start, count)
        return Page(records, length, is_last, MAX_COUNT)

    def _is_last(self, reply: wire.Many, start: int, count: int) -> bool:
        length = len(reply.data)
        if length >= self._longest or not self._longest_holds:
            self._longest = max(length, _LOWEST_PLAUSIBLE_CAP)
            self._longest_holds.seen()
        if isinstance(reply.total, int) and reply.total >= length:
            return start + length >= reply.total
        # A short page proves the end only if Bullhorn is known to serve longer ones.
        return length < min(count, self._longest)


def first_count(wanted: int) -> int:
    return min(max(wanted, _LOWEST_PLAUSIBLE_CAP), MAX_COUNT) if wanted > 0 else MAX_COUNT


def mark_end(rows: list[Row], page: Page, start: Position) -> list[Row]:
    """A reader that stopped at the row it resumed from would never get further."""
    if rows and not page.is_last and rows[-1].position != start:
        rows[-1].ends_reply = True
    return rows
