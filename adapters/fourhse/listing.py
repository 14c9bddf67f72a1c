"""Lists and searches 4hse, checking every result against what was asked for."""

import math
from collections.abc import AsyncGenerator
from contextlib import aclosing
from functools import partial

from adapters.errors import VendorForbidden
from adapters.fourhse import paths, wire
from adapters.fourhse.links import Links
from adapters.fourhse.lookup import PathLookup
from adapters.fourhse.paths import Jail
from adapters.fourhse.spellings import Spellings
from adapters.fourhse.storage import Storage
from adapters.fourhse.wire import Record
from adapters.ids import Ref
from adapters.model import Position, Row, Search
from adapters.names import composed
from adapters.positions import head

# A folder can exist in several Unicode spellings. A position holds the spelling's rank times this
# number, plus the page.
_PAGES_PER_SPELLING = 1 << 22


class Listing:
    def __init__(
        self,
        storage: Storage,
        links: Links,
        jail: Jail,
        connection: str,
        spellings: Spellings | None = None,
    ) -> None:
        self._storage = storage
        self._concurrent_reads = storage.concurrent_reads
        self._links = links
        self._jail = jail
        self._connection = connection
        self._spellings = spellings or Spellings(storage, PathLookup(storage), jail)
        # These two are released attributes. The adapter itself calls the index.
        self.has_children = storage.index.has_children
        self.find_folder = storage.index.find_folder

    def scan(self, search: Search, start: Position, wanted: int = 1) -> AsyncGenerator[Row, None]:
        if search.linked_to is not None:
            return self._scan_linked(search.linked_to, start, wanted)
        return self._scan_folders(search, start, wanted)

    async def _scan_folders(
        self, search: Search, start: Position, wanted: int
    ) -> AsyncGenerator[Row, None]:
        folders, first = _distinct_parents(search), head(start)
        sources = [
            self._scan_folder(number, folder, search, head(start[1:]) if number == first else 0)
            for number, folder in enumerate(folders[first:], first)
        ]
        seen = read = 0

        def ahead() -> int:
            """Estimate from the folders read so far how many more the caller will need."""
            missing = wanted - seen if seen < wanted else wanted
            return math.ceil(missing * read / max(seen, 1)) - 1

        async with aclosing(self._concurrent_reads.chain(sources, ahead)) as batches:
            async for number, rows, ends_folder in batches:
                seen, read = seen + len(rows), number - first + 1
                if rows:
                    rows[-1].ends_reply = not ends_folder or number + 1 < len(folders)
                for row in rows:
                    yield row

    async def _scan_folder(
        self, number: int, folder: str, search: Search, start: int
    ) -> AsyncGenerator[tuple[int, list[Row], bool], None]:
        """Yield the folder's number, the rows of one reply, and whether they are its last."""
        spellings = sorted(await self._spellings.possible(folder))
        first, first_page = divmod(start, _PAGES_PER_SPELLING)
        refusals: list[VendorForbidden] = []

        async def pages(rank: int) -> AsyncGenerator[tuple[int, list[Row], bool], None]:
            filters = _filters(spellings[rank], search)
            answered = False
            try:
                index = self._storage.index(filters, first_page if rank == first else 1)
                async with aclosing(index):
                    async for page, records in index:
                        position, answered = (number, rank * _PAGES_PER_SPELLING + page), True
                        rows = self._rows(records, spellings[rank], search, position)
                        yield number, rows, records.is_last and rank + 1 == len(spellings)
            except VendorForbidden as refusal:
                if answered:
                    raise
                refusals.append(refusal)  # perhaps only for a spelling that does not exist

        found = False
        sources = [pages(rank) for rank in range(first, len(spellings))]
        async with aclosing(self._concurrent_reads.chain(sources)) as batches:
            async for batch in batches:
                found = True
                yield batch
        if not found:
            if refusals and (not first or len(refusals) == len(sources)):
                raise refusals[0]
            yield number, [], True

    def _rows(
        self, records: list[Record], folder: str, search: Search, position: Position
    ) -> list[Row]:
        def is_wanted(ref: Ref) -> bool:
            inside = ref.parent.startswith(folder) if search.recursive else ref.parent == folder
            return inside and self._jail.holds(ref)

        return [
            Row(
                position,
                wire.to_attachment(self._connection, record),
                sorted_as=record.attachment_path,
            )
            for record in records
            if is_wanted(record.ref)
        ]

    async def _scan_linked(
        self, entity: str, start: Position, wanted: int
    ) -> AsyncGenerator[Row, None]:
        """List an entity's files. Each is looked up, since a link may outlive its file."""
        previous, shown = None, set[str]()
        refusals: list[VendorForbidden] = []

        def ahead() -> int:
            return wanted - len(shown) % wanted - 1

        async with aclosing(self._links.pages(entity, head(start))) as pages:
            async for number, links in pages:
                found = list(
                    dict.fromkeys(
                        link.attachment_path
                        for link in links
                        if link.attachment_path != previous
                        and self._jail.holds(Ref(*paths.split(link.attachment_path)))
                    )
                )
                previous = found[-1] if found else previous
                index = head(start[1:]) if number == head(start) else 0
                views = (partial(self._linked_record, path, refusals) for path in found[index:])
                async with aclosing(self._concurrent_reads.in_order(views, ahead)) as records:
                    async for record in records:
                        if record is not None and record.attachment_path not in shown:
                            shown.add(record.attachment_path)
                            attachment = wire.to_attachment(self._connection, record)
                            more = index + 1 < len(found) or not links.is_last
                            yield Row((number, index), attachment, more)
                        index += 1
        if refusals and not shown and not start:
            raise refusals[0]

    async def _linked_record(self, path: str, refusals: list[VendorForbidden]) -> Record | None:
        try:
            return await self._spellings.linked(path)
        except VendorForbidden as refusal:
            refusals.append(refusal)  # such as a file of another office
            return None


def _distinct_parents(search: Search) -> list[str]:
    """Return the parents, without duplicates and those that a recursive parent covers."""
    folders: dict[str, str] = {}
    for folder in search.parents:
        folders.setdefault(composed(folder), folder)
    return [
        folder
        for key, folder in folders.items()
        if not (search.recursive and any(key.startswith(other) for other in folders.keys() - {key}))
    ]


def _filters(folder: str, search: Search) -> dict[str, str]:
    """Build the index's filters. `q` is left out, since 4hse may match only whole words."""
    filters = {"root_path" if search.recursive else "parent_path": folder}
    if search.metadata:
        filters["key"], filters["value"] = search.metadata
    elif search.content_type and not search.content_type.endswith("/*"):
        filters["key"], filters["value"] = "mimetype", search.content_type
    return filters
