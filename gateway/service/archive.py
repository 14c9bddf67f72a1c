"""A parent's files as one streamed ZIP64 archive."""

import zipfile
from collections.abc import AsyncGenerator
from contextlib import aclosing
from datetime import UTC, datetime

from msgspec import Struct
from msgspec.structs import replace

from adapters.errors import GatewayError
from adapters.model import Attachment, Search
from gateway.runtime.connection import Connection
from gateway.service.downloads import open_file
from gateway.service.listing.paging import MAX_LIMIT
from gateway.service.listing.scans import scan_vendor
from gateway.transfer.archive_names import EntryNames

# Unzip tools look for the directory in the last 64 KiB. In a cut archive they could find that of
# an inner ZIP, such as a .docx, and show it as if all were well.
_SPOILER = bytes(128 << 10)
_ZIP_YEARS = range(1980, 2108)


class Contents(Struct):
    parent: str
    items: list[Attachment]
    skipped: int  # files whose processing failed, which have no content


async def list_contents(connection: Connection, search: Search) -> Contents:
    """Listed whole and uncached before the first byte, while a problem can still be the reply."""
    items: dict[str, Attachment] = {}
    async with aclosing(scan_vendor(connection, search, (), MAX_LIMIT)) as rows:
        async for row in rows:
            items[row.attachment.id] = replace(row.attachment, description=None, vendor_data={})
    usable = [item for item in items.values() if item.status != "failed"]
    for item in usable:
        item.require_ready()
    wanted = [item for item in usable if search.recursive or item.kind == "file"]
    return Contents(search.parents[0], wanted, len(items) - len(usable))


def file_name(connection: Connection, contents: Contents) -> str:
    """`Candidate-123.zip`, or the name of the folder."""
    parts = [part for part in contents.parent.split("/") if part] or [connection.name]
    return (parts[-1] if connection.capabilities.folders else "-".join(parts)) + ".zip"


async def archive_chunks(connection: Connection, contents: Contents) -> AsyncGenerator[bytes, None]:
    sink, names = _Sink(), EntryNames()
    begun = False
    try:
        # Stored, not deflated: PDFs, images and Office files are compressed already.
        with zipfile.ZipFile(sink, "w") as archive:
            for item in contents.items:
                folder = tuple(filter(None, item.parent.removeprefix(contents.parent).split("/")))
                if item.kind == "folder":
                    archive.writestr(_entry(names.folder((*folder, item.name)), item), b"")
                    continue
                async with open_file(connection, item, None, None) as file:
                    info = _entry(names.file(folder, file.info.name), item)
                    with archive.open(info, "w", force_zip64=True) as entry:
                        async for chunk in file.chunks:
                            entry.write(chunk)
                            begun = True
                            yield sink.take()
    except GatewayError:
        # The directory that `zipfile` has just written stays in the sink.
        if begun:
            yield _SPOILER
        raise
    yield sink.take()


def _entry(name: str, item: Attachment) -> zipfile.ZipInfo:
    when = datetime.fromisoformat(item.created_at) if item.created_at else None
    if when is None or when.year not in _ZIP_YEARS:
        when = datetime.now(UTC)
    info = zipfile.ZipInfo(name, when.timetuple()[:6])
    info.external_attr = (0o40755 if item.kind == "folder" else 0o100644) << 16
    return info


class _Sink:
    """A stream that cannot seek, which makes `zipfile` write sizes after the data."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: bytes, /) -> int:
        self._pieces.append(data)
        return len(data)

    def flush(self) -> None:
        pass

    def close(self) -> None:
        pass

    def take(self) -> bytes:
        data, self._pieces = b"".join(self._pieces), []
        return data
