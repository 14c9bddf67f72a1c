"""Streams a parent's files as one ZIP archive."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from datetime import UTC, datetime

from msgspec import Struct
from msgspec.structs import replace

from adapters.errors import GatewayError
from adapters.model import Attachment, Search
from gateway.runtime.connection import Connection
from gateway.service.listing.filters import for_vendor, matches
from gateway.service.listing.paging import MAX_LIMIT
from gateway.service.listing.read_your_writes import scan_vendor
from gateway.service.listing.sorting import SortKey, SortOrder
from gateway.service.prefetch import Prefetcher
from gateway.transfer import zip_stream
from gateway.transfer.archive_names import EntryNames


class Contents(Struct):
    parent: str
    items: list[Attachment]
    skipped: int  # files whose processing failed, which have no content


async def list_contents(connection: Connection, search: Search) -> Contents:
    """List all files past the cache before streaming starts, while an error can still be sent."""
    items: dict[str, Attachment] = {}
    order, keys = SortOrder(search.sort or "name"), dict[str, SortKey]()
    async with aclosing(scan_vendor(connection, for_vendor(search), (), MAX_LIMIT)) as rows:
        async for row in rows:
            if connection.in_scope((item := row.attachment).parent) and matches(search, item):
                name, keys[item.id] = connection.adapter.file_name(item), order.key(item)
                items[item.id] = replace(item, name=name, description=None, vendor_data={})
    if not items and connection.capabilities.folders:
        await connection.adapter.require_folder(search.parents[0])
    usable = [item for item in items.values() if item.status != "failed"]
    for item in usable:
        item.require_ready()
    wanted = [item for item in usable if search.recursive or item.kind == "file"]
    if search.sort:
        wanted.sort(key=lambda item: keys[item.id], reverse=order.descending)
    return Contents(search.parents[0], wanted, len(items) - len(usable))


def file_name(connection: Connection, contents: Contents) -> str:
    """Name the archive after its folder, or after its parent as in `Candidate-123.zip`."""
    parts = [part for part in contents.parent.split("/") if part] or [connection.name]
    return (parts[-1] if connection.capabilities.folders else "-".join(parts)) + ".zip"


async def archive_chunks(
    connection: Connection, contents: Contents, on_file: Callable[[str], None] = lambda _: None
) -> AsyncGenerator[bytes, None]:
    """Yield the archive's bytes. `on_file` is called with each file's id as the file is added."""
    archive, names = zip_stream.ZipStream(), EntryNames()
    files = Prefetcher(connection, [item for item in contents.items if item.kind == "file"])
    started = False
    try:
        async with aclosing(files):
            for item in contents.items:
                folder = tuple(filter(None, item.parent.removeprefix(contents.parent).split("/")))
                if item.kind == "folder":
                    archive.add_folder(names.folder((*folder, item.name)), _date(item))
                    continue
                async with files.open_next() as file:
                    name = names.file(folder, file.info.name)
                    archive.begin_file(name, _date(item), file.info.size)
                    on_file(item.id)
                    async for chunk in file.chunks:
                        if piece := archive.write(chunk):
                            started = True
                            yield piece
                    archive.end_file()
    except GatewayError:
        if started:
            yield zip_stream.ABORT_PADDING
        raise
    yield archive.finish()


def _date(item: Attachment) -> datetime:
    when = datetime.fromisoformat(item.created_at) if item.created_at else None
    return when if when is not None and when.year in zip_stream.YEARS else datetime.now(UTC)
