"""Finds out what a folder contains before it is moved or deleted."""

from contextlib import aclosing

from adapters.errors import InProgress, NotEmpty
from adapters.ids import Ref
from adapters.model import Attachment, Search
from adapters.names import composed
from gateway.cache.recent_writes import LONGEST_LAG
from gateway.runtime.connection import Connection
from gateway.service.listing.overlay import WriteOverlay
from gateway.service.listing.paging import MAX_LIMIT
from gateway.service.listing.read_your_writes import look_up, scan_vendor


async def contents_of(connection: Connection, ref: Ref, limit: int | None) -> list[Attachment]:
    items: dict[str, Attachment] = {}
    async with aclosing(scan_vendor(connection, _all_below(ref), (), MAX_LIMIT)) as rows:
        async for row in rows:
            items[row.attachment.id] = row.attachment
            if len(items) == limit:
                break
    return list(items.values())


async def require_no_recent_contents(connection: Connection, ref: Ref) -> None:
    """Raise if a folder has files that are too new for the index, which the adapter relies on."""
    search = _all_below(ref)
    path = composed(search.parents[0])
    for recent in connection.recent_writes.on_server if connection.recent_writes else ():
        notes = await recent.notes_for(search.parents, need_store=ref.is_folder)
        for note in WriteOverlay(search, notes).expected:
            if await look_up(connection, note):
                raise NotEmpty("The folder is not empty. Delete it with recursive=true.")
        if ref.is_folder and any(n.unlisted_contents and path.startswith(n.path) for n in notes):
            detail = "A large folder was just moved here, so this one may only seem to be empty."
            raise InProgress(detail, retry_after=LONGEST_LAG)


def _all_below(ref: Ref) -> Search:
    return Search(parents=(f"{ref.parent}{ref.key.removesuffix('/')}/",), recursive=True)
