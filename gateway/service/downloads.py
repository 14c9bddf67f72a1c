"""Opens a file's content, or one range of it, on any vendor."""

from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from adapters.errors import InvalidRequest, RangeNotSatisfiable, Unsupported, VendorError
from adapters.ids import Ref
from adapters.model import Attachment, ByteRange, Download
from gateway.runtime.connection import Connection
from gateway.service.reads import get_attachment
from gateway.transfer import charsets, media_types
from gateway.transfer.content import spooled
from gateway.transfer.download_retry import read_whole

_MAX_ATTEMPTS = 2
# Some error pages come with status 200. This maps their media type to their first byte, and to the
# extensions of real files of that type.
_ERROR_PAGES = {"text/html": (b"<", (".htm", ".html")), "application/json": (b"{", (".json",))}


class ContentVersion(NamedTuple):
    """The validators of a download, exactly as the vendor sent them."""

    etag: str | None = None
    last_modified: str | None = None


@dataclass(slots=True)
class FileInfo:
    name: str
    content_type: str
    size: int | None  # of the whole file, even if a range is sent
    charset: str | None = None
    version: ContentVersion = field(default_factory=ContentVersion)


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
    """Return a file's metadata. Raise if it is a folder, or if its content is not ready."""
    if ref.is_folder:
        raise Unsupported("A folder has no content. Use the archive route for its files.")
    attachment = await get_attachment(connection, ref, refresh=refresh)
    attachment.require_ready()
    return attachment


async def describe_file(
    connection: Connection, file: Attachment, rendition: str | None
) -> FileInfo:
    """Return what a download's headers would say. Open the file only if its size is unknown."""
    if file.size is not None:
        return _info(connection, file, None, file.size)
    async with open_file(connection, file, rendition, None) as opened:
        return opened.info


def metadata_describes(connection: Connection, file: Attachment, text_limit: int) -> bool:
    """Return whether the metadata alone gives all the headers that a download would have."""
    unknown = file.size is None or connection.download_hints.may_send_validators
    return not unknown and not _is_short_text(file.content_type, file.size, text_limit)


@asynccontextmanager
async def open_file(
    connection: Connection,
    file: Attachment,
    rendition: str | None,
    span: ByteRange | None,
    *,
    check: Callable[[ContentVersion], None] | None = None,
    text_limit: int = 0,
) -> AsyncIterator[OpenFile]:
    """Open the file, or the range `span` of it.

    `check` gets the vendor's validators before any byte is read, and may raise. The charset is
    detected for a text of up to `text_limit` bytes.
    """
    reopen = partial(_download, connection, file, rendition)
    vendor_span = None if _is_short_text(file.content_type, file.size, text_limit) else span
    async with AsyncExitStack() as stack:
        download = await reopen(vendor_span)
        stack.callback(download.close)
        size = download.size
        info = _info(connection, file, download.content_type, size)
        info.version = ContentVersion(download.strong_etag, download.last_modified)
        connection.download_hints.note(had_validators=any(info.version))
        if check is not None:
            check(info.version)
        offsets = None if size is None else _offsets(vendor_span, size)
        chunks = read_whole(download, offsets, reopen, file.size)
        await stack.enter_async_context(aclosing(chunks))
        if vendor_span is None and _is_short_text(info.content_type, size, text_limit):
            text = charsets.detect_charset(connection.spool, chunks, file.content_type, text_limit)
            info.charset, chunks = await stack.enter_async_context(text)
        if span is None:
            yield OpenFile(info, None, chunks)
            return
        if size is None:
            # Content-Range needs the true size, which may differ from the listed one.
            spooled_file = await stack.enter_async_context(spooled(connection.spool, chunks))
            info.size = size = spooled_file.size
            chunks = spooled_file.read(_offsets(span, size))
        elif vendor_span is None:
            chunks = _slice(chunks, _offsets(span, size))
        await stack.enter_async_context(aclosing(chunks))
        yield OpenFile(info, _offsets(span, size), chunks)


async def _download(
    connection: Connection, file: Attachment, rendition: str | None, span: ByteRange | None
) -> Download:
    for _ in range(_MAX_ATTEMPTS):
        download = await connection.adapter.download(file, rendition, span)
        if not _is_error_page(file, download):
            return download
        download.close()
    raise VendorError("The vendor sent a web page or a message in place of the file.")


async def _slice(
    chunks: AsyncGenerator[bytes, None], offsets: range
) -> AsyncGenerator[bytes, None]:
    start = 0
    async for chunk in chunks:
        if piece := chunk[max(offsets.start - start, 0) : offsets.stop - start]:
            yield piece
        start += len(chunk)
        if start >= offsets.stop:
            return


def _is_short_text(content_type: str | None, size: int | None, limit: int) -> bool:
    return limit > 0 and (size or 0) <= limit and charsets.is_text(content_type)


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
    name = connection.adapter.file_name(file)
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
