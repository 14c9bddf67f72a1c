"""Routes that download one file, or a parent's files as a ZIP archive."""

from contextlib import aclosing
from functools import partial
from typing import Annotated, Literal

from msgspec import Meta, Struct

from adapters.model import Attachment, ByteRange
from gateway.api.call import Call
from gateway.api.operation import ATTACHMENT, CONNECTION, Binary, operation
from gateway.api.replies import send_stream, while_client_waits
from gateway.api.routes.list_filters import Filters
from gateway.api.routes.parameters import Parent
from gateway.http.download_headers import download_headers, not_modified_headers
from gateway.http.exchange import Exchange, Header
from gateway.http.request_headers import parse_range, wanted_range, wants_fresh
from gateway.http.validators import (
    NotModifiedError,
    RangeOutdatedError,
    check_conditions,
    is_conditional,
)
from gateway.runtime.connection import Connection, count_transfer
from gateway.service import archive, downloads
from gateway.service.downloads import FileInfo
from gateway.service.listing.filters import check_search

CONDITION_HEADERS = ("If-None-Match", "If-Modified-Since")
DOWNLOAD_HEADERS = ("Range", *CONDITION_HEADERS, "If-Range")
_ACCEPT_RANGES = (b"accept-ranges", b"bytes")
# Text up to this size is read whole before the reply starts, to detect its charset. The limit is
# higher for inline text, which a browser would garble.
_TEXT_LIMITS = {"attachment": 1 << 20, "inline": 16 << 20}


class DownloadQuery(Struct, frozen=True):
    disposition: Annotated[
        Literal["attachment", "inline"],
        Meta(description="`inline` shows PDFs, images and plain text in the browser."),
    ] = "attachment"
    rendition: Annotated[str, Meta(description="On hh.ru: `medium` (default) or `small`.")] = ""


class ArchiveQuery(Filters, frozen=True):
    parent: Parent


@operation(
    "GET",
    ATTACHMENT + "/content",
    tag="Content",
    action="read",
    headers=DOWNLOAD_HEADERS,
    reply=Binary(),
    problems=("not_ready", "range_not_satisfiable", "precondition_failed"),
)
async def download(call: Call, query: DownloadQuery) -> None:
    """Download a file

    If the vendor fails midway, the connection is closed before the reply's end.
    """
    await _serve(call, query)


@operation(
    "HEAD",
    ATTACHMENT + "/content",
    tag="Content",
    action="read",
    headers=CONDITION_HEADERS,
    problems=("not_ready", "precondition_failed"),
)
async def inspect_content(call: Call, query: DownloadQuery) -> None:
    """Show a download's headers"""
    await _serve(call, query)


@operation(
    "GET",
    CONNECTION + "/archive",
    tag="Content",
    action="read",
    reply=Binary("application/zip"),
    problems=("not_ready",),
)
async def download_archive(call: Call, query: ArchiveQuery) -> None:
    """Download a parent as a ZIP archive

    It takes the filters and `sort` of a list.
    Files whose processing failed are left out, and counted in `X-Skipped-Files`.
    """
    exchange, connection = call.exchange, call.connection()
    parent = connection.parse_parent(query.parent)  # unlike a list, it takes no wildcard
    search = check_search(connection, query.search((parent,)))
    with count_transfer(connection):
        async with while_client_waits(exchange):
            contents = await archive.list_contents(connection, search)
            info = FileInfo(archive.file_name(connection, contents), "application/zip", None)
            headers = download_headers(info, None, inline=False)
            headers.append((b"x-skipped-files", b"%d" % contents.skipped))
            sent = exchange.notes["attachments"] = []
            async with aclosing(
                archive.archive_chunks(connection, contents, sent.append)
            ) as chunks:
                await send_stream(exchange, 200, headers, chunks, connection.monitor.downloaded)
            await exchange.finish()


async def _serve(call: Call, query: DownloadQuery) -> None:
    connection, ref = call.attachment()
    downloads.check_rendition(connection, query.rendition or None)
    file = await downloads.get_file(connection, ref, refresh=wants_fresh(call.exchange))
    await send_file(call.exchange, connection, file, query)


async def send_file(
    exchange: Exchange, connection: Connection, file: Attachment, query: DownloadQuery
) -> None:
    """Answer a GET or HEAD of a file's content, with any range and conditions."""
    span = None
    if exchange.method == "HEAD":
        known = downloads.metadata_describes(connection, file, _TEXT_LIMITS[query.disposition])
        if known and not is_conditional(exchange.headers):
            info = await downloads.describe_file(connection, file, query.rendition or None)
            await exchange.reply_empty(200, _headers(info, None, query))
            return
    elif connection.download_hints.may_send_validators:
        span = parse_range(exchange.header(b"range"))
    else:
        span = wanted_range(exchange)
    with count_transfer(connection):
        async with while_client_waits(exchange):
            try:
                await _stream_file(exchange, connection, file, query, span)
            except RangeOutdatedError:
                await _stream_file(exchange, connection, file, query, None)


async def _stream_file(
    exchange: Exchange,
    connection: Connection,
    file: Attachment,
    query: DownloadQuery,
    span: ByteRange | None,
) -> None:
    opening = downloads.open_file(
        connection,
        file,
        query.rendition or None,
        span,
        check=partial(check_conditions, exchange.headers, ranged=span is not None),
        text_limit=_TEXT_LIMITS[query.disposition],
    )
    try:
        async with opening as opened:
            info, part, counter = opened.info, opened.part, connection.monitor.downloaded
            if exchange.method == "HEAD":
                info.size = file.size if info.size is None else info.size
                await exchange.start(200, _headers(info, None, query))
            else:
                status, headers = 200 if part is None else 206, _headers(info, part, query)
                await send_stream(exchange, status, headers, opened.chunks, counter)
            await exchange.finish()
    except NotModifiedError as unchanged:
        await exchange.reply_empty(304, not_modified_headers(unchanged.version))


def _headers(info: FileInfo, part: range | None, query: DownloadQuery) -> list[Header]:
    return [*download_headers(info, part, inline=query.disposition == "inline"), _ACCEPT_RANGES]
