"""Reads one page of a list, and works out whether more pages follow."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec

from adapters.bullhorn import wire
from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.wire import Entity
from adapters.errors import VendorMisbehaved
from adapters.feature_detection import ExpiringFlag
from adapters.model import Position, Row
from adapters.transport.call import Query, decode_json

MAX_COUNT = 500
# The real cap on `count` is not documented; no figure that Bullhorn mentions is below this.
_LOWEST_PLAUSIBLE_CAP = 10
_MAX_BYTES = 4 << 20  # a description can hold a whole document


@dataclass(slots=True)
class ListedRecord:
    index: int  # in the reply
    id: int
    owner: Entity | None
    is_deleted: bool
    json: msgspec.Raw  # kept encoded, since one emoji makes a Python string four times as large


@dataclass(slots=True)
class RecordPage:
    records: list[ListedRecord]
    length: int
    is_last: bool
    next_count: int

    def rows(
        self,
        connection: str,
        chosen: Sequence[tuple[Position, Entity, ListedRecord]],
        start: Position,
    ) -> Iterator[Row]:
        for position, owner, record in chosen:
            # Never mark the row at `start`: a reader that stopped there would make no progress.
            ends_reply = record is chosen[-1][2] and not self.is_last and position != start
            yield Row(
                position, wire.to_attachment(connection, owner, _fields(record.json)), ends_reply
            )


class PageReader:
    """Reads the pages of one route, and learns that route's cap on `count`."""

    def __init__(self, api: BullhornApi) -> None:
        self._api = api
        self._longest = _LOWEST_PLAUSIBLE_CAP
        self._longest_is_recent = ExpiringFlag()

    async def read(
        self, entity_type: str, path: str, query: Query, count: int, start: int = 0
    ) -> RecordPage:
        query = {**query, "start": start, "orderBy": "id", "showTotalMatched": "true"}
        reply, truncated = await self._api.read_list(path, {**query, "count": count}, _MAX_BYTES)
        if truncated and not reply.data:  # the first record alone exceeds `_MAX_BYTES`
            reply = await self._api.read("list", path, {**query, "count": 1}, wire.ManyRaw)
        length = len(reply.data)
        records = [
            ListedRecord(
                index,
                int(fields["id"]),
                wire.owner_of(fields, entity_type),
                wire.is_deleted(fields),
                json,
            )
            for index, json in enumerate(reply.data)
            if wire.NUMBER.fullmatch(str((fields := _fields(json)).get("id")))
        ]
        if length and not records and not start:
            raise VendorMisbehaved("Bullhorn sent file records of an unknown shape.")
        if truncated:
            return RecordPage(records, length, not length, length)
        is_last = not length or self._is_last(reply, start, count)
        return RecordPage(records, length, is_last, MAX_COUNT)

    def _is_last(self, reply: wire.Many, start: int, count: int) -> bool:
        length = len(reply.data)
        if length >= self._longest or not self._longest_is_recent:
            self._longest = max(length, _LOWEST_PLAUSIBLE_CAP)
            self._longest_is_recent.set()
        if isinstance(reply.total, int) and reply.total >= length:
            return start + length >= reply.total
        # A short page proves the end only if Bullhorn is known to serve longer ones.
        return length < min(count, self._longest)


def first_count(wanted: int) -> int:
    return min(max(wanted, _LOWEST_PLAUSIBLE_CAP), MAX_COUNT) if wanted > 0 else MAX_COUNT


def _fields(json: msgspec.Raw) -> dict[str, Any]:
    with suppress(msgspec.DecodeError):
        return dict(decode_json(bytes(json), dict[str, Any]))
    return {}
