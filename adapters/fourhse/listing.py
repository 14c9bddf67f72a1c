"""Lists and searches 4hse, checking every result against what was asked for."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from functools import partial

from adapters.errors import NotFound
from adapters.fourhse import paths, wire
from adapters.fourhse.links import Links
from adapters.fourhse.paths import Jail
from adapters.fourhse.storage import Storage
from adapters.fourhse.wire import Record
from adapters.ids import Ref
from adapters.model import Position, Row, Search
from adapters.scans import chain, head

_VIEWS_AT_ONCE = 5


class Listing:
    def __init__(self, storage: Storage, links: Links, jail: Jail, connection: str) -> None:
        self._storage = storage
        self._links = links
        self._jail = jail
        self._connection = connection

    def scan(self, search: Search, start: Position) -> AsyncGenerator[Row, None]:
        if search.linked_to is not None:
            return self._linked(search.linked_to, start)
        folders = search.parents
        if search.recursive:  # a folder inside another would be listed twice
            folders = tuple(
                folder
                for folder in folders
                if not any(folder.startswith(other) for other in folders if other != folder)
            )
        return chain([partial(self._folder, folder, search) for folder in folders], start)

    async def has_children(self, folder: str) -> bool:
        """Counts what lists leave out for its name too, since a delete would take it along."""
        for scope in ("parent_path", "root_path"):
            async with aclosing(self._storage.index({scope: folder})) as pages:
                async for _, records in pages:
                    if any(record.ref.parent.startswith(folder) for record in records):
                        return True
        return False

    async def find_folder(self, ref: Ref, *, by_search: bool = False) -> Record | None:
        """A folder's record from the index, for a server whose `view` does not show it.

        A search reads fewer pages, but how it matches is not documented, so it may miss.
        """
        filters = {"parent_path": ref.parent}
        if by_search:
            filters["searchText"] = ref.key.removesuffix("/")
        with suppress(NotFound):
            async with aclosing(self._storage.index(filters)) as pages:
                async for _, records in pages:
                    for record in records:
                        if record.ref == ref:
                            return record
        return None

    async def _folder(
        self, folder: str, search: Search, start: Position
    ) -> AsyncGenerator[Row, None]:
        filters = {"root_path" if search.recursive else "parent_path": folder}
        if search.q:
            filters["searchText"] = search.q
        if search.metadata:
            filters["key"], filters["value"] = search.metadata
        elif search.content_type and not search.content_type.endswith("/*"):
            filters["key"], filters["value"] = "mimetype", search.content_type
        async with aclosing(self._storage.index(filters, head(start))) as pages:
            async for number, records in pages:
                for record in records:
                    ref = record.ref
                    inside = (
                        ref.parent.startswith(folder) if search.recursive else ref.parent == folder
                    )
                    if inside and self._jail.holds(ref):
                        yield Row((number,), wire.to_attachment(self._connection, record))

    async def _linked(self, entity: str, start: Position) -> AsyncGenerator[Row, None]:
        """A link has only a path, and may outlive its file, so each one is looked up."""
        previous = None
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
                first = head(start[1:]) if number == head(start) else 0
                for begin in range(first, len(found), _VIEWS_AT_ONCE):
                    views = map(self._storage.view, found[begin : begin + _VIEWS_AT_ONCE])
                    for index, record in enumerate(await asyncio.gather(*views), begin):
                        if record is not None:
                            yield Row((number, index), wire.to_attachment(self._connection, record))
