"""Opens a file's content, or one range of it, on any vendor."""

from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from dataclasses import dataclass

from adapters.errors import InvalidRequest, RangeNotSatisfiable, Unsupported, VendorError
from adapters.ids import Ref
from adapters.model import Attachment, ByteRange, Download
from gateway.runtime.connection import Connection
from gateway.service.reads import get_attachment
from gateway.transfer import media_types
from gateway.transfer.content import spooled
from gateway.transfer.resuming import read_whole

_TRIES_FOR_THE_FILE = 2
# Media types of errors that come with status 200: their first byte, and their files' extensions.
_ERROR_PAGES = {"text/html": (b"<", (".htm", ".html")), "application/json": (b"{", (".json",))}


@dataclass(slots=True)
class FileInfo:
    name: str
    content_type: str
    size: int | None  # of the whole file


@dataclass(slots=True)
class OpenFile:
    info: FileInfo
    part: range | None  # the offsets sent, if a range was asked for
    chunks: AsyncGenerator[bytes, None]


def check_rendition(connection: Connection, rendition: str | None) -> None:
    offered = connection.capabilities.renditions
    if rendition is not None:
        connection.require(bool(offered), "`rendition`")
        if rendition not in offered:
            raise InvalidRequest(f"`rendition` is one of {', '.join(offered)}.")


async def get_file(connection: Connection, ref: Ref, *, refresh: bool = False) -> Attachment:
    """The metadata of something that has content."""
    if ref.is_folder:
        raise Unsupported("A folder has no content. Use the archive route for its files.")
    attachment = await get_attachment(connection, ref, refresh=refresh)
    attachment.require_ready()
    return attachment


async def describe_file(
    connection: Connection, file: Attachment, rendition: str | None
) -> FileInfo:
    """What a download's headers would say, without one where the metadata is enough."""
    if file.size is not None:
        return _info(connection, file, None, file.size)
    async with open_file(connection, file, rendition, None) as opened:
        return opened.info


@asynccontextmanager
async def open_file(
    connection: Connection, file: Attachment, rendition: str | None, span: ByteRange | None
) -> AsyncIterator[OpenFile]:
    async def reopen(part: ByteRange | None) -> Download:
        for _ in range(_TRIES_FOR_THE_FILE):
            download = await connection.adapter.download(file, rendition, part)
            if not _is_error_page(file, download):
                return download
            download.close()
        raise VendorError("The vendor sent a web page or a message in place of the file.")

    async with AsyncExitStack() as stack:
        download = await reopen(span)
        stack.callback(download.close)
        size = download.size
        if size is None:
            chunks = read_whole(download, None, reopen, file.size)
            if span is not None:
                # Content-Range needs the true size, and the listed one may differ from it.
                kept = await stack.enter_async_context(spooled(connection.spool, chunks))
                size = kept.size
                chunks = kept.read(_offsets(span, size))
        else:
            chunks = read_whole(download, _offsets(span, size), reopen, file.size)
        await stack.enter_async_context(aclosing(chunks))
        part = _offsets(span, size) if span is not None and size is not None else None
        yield OpenFile(_info(connection, file, download.content_type, size), part, chunks)


def _offsets(span: ByteRange | None, size: int) -> range:
    offsets = range(size) if span is None else span.within(size)
    if span is not None and not offsets:
        raise RangeNotSatisfiable(size)
    return offsets


def _info(
    connection: Connection, file: Attachment, served_type: str | None, size: int | None
) -> FileInfo:
    content_type = (
        media_types.essence(file.content_type)
        or media_types.essence(served_type if file.content_type is None else None)
        or media_types.UNKNOWN
    )
    name = file.name
    if "name" not in connection.capabilities.upload_fields:
        name += media_types.extension_for(content_type)
    return FileInfo(name, content_type, size)


def _is_error_page(file: Attachment, download: Download) -> bool:
    served = media_types.essence(download.content_type) or ""
    if served not in _ERROR_PAGES or served == media_types.essence(file.content_type):
        return False
    first_byte, extensions = _ERROR_PAGES[served]
    return (
        download.opening.lstrip().startswith(first_byte)
        and not file.name.lower().endswith(extensions)
        and (download.size is None or download.size != file.size)
    )
