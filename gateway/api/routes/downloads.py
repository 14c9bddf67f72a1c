"""Receiving bytes: one file, or a parent as an archive."""

from contextlib import aclosing
from typing import Annotated, Literal

from msgspec import Meta, Struct

from adapters.model import Attachment, Search
from gateway.api.call import Call
from gateway.api.operation import ATTACHMENT, CONNECTION, Binary, operation
from gateway.api.replies import send_stream, while_client_waits
from gateway.api.routes.parameters import Parent
from gateway.http.download_headers import download_headers
from gateway.http.exchange import Exchange
from gateway.http.request_headers import wanted_range, wants_fresh
from gateway.runtime.connection import Connection, transferring
from gateway.service import archive, downloads
from gateway.service.downloads import FileInfo
from gateway.service.listing.filters import check_search

_ACCEPT_RANGES = (b"accept-ranges", b"bytes")


class DownloadQuery(Struct, frozen=True):
    disposition: Annotated[
        Literal["attachment", "inline"],
        Meta(description="`inline` shows PDFs, images and plain text in the browser."),
    ] = "attachment"
    rendition: Annotated[str, Meta(description="On hh.ru: `medium` (default) or `small`.")] = ""


class ArchiveQuery(Struct, frozen=True):
    parent: Parent
    recursive: Annotated[bool, Meta(description="Also the folders below.")] = False


@operation(
    "GET",
    ATTACHMENT + "/content",
    tag="Content",
    action="read",
    headers=("Range",),
    reply=Binary(),
    problems=("not_ready", "range_not_satisfiable"),
)
async def download(call: Call, query: DownloadQuery) -> None:
    """Download a file

    If the vendor fails midway, the connection is closed before the reply's end.
    """
    await _serve(call, query)


@operation("HEAD", ATTACHMENT + "/content", tag="Content", action="read", problems=("not_ready",))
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

    Files whose processing failed are left out, and counted in `X-Skipped-Files`.
    """
    exchange, connection = call.exchange, call.connection()
    search = check_search(connection, Search(parents=(query.parent,), recursive=query.recursive))
    with transferring(connection):
        async with while_client_waits(exchange):
            contents = await archive.list_contents(connection, search)
            info = FileInfo(archive.file_name(connection, contents), "application/zip", None)
            headers = download_headers(info, None, inline=False)
            headers.append((b"x-skipped-files", b"%d" % contents.skipped))
            async with aclosing(archive.archive_chunks(connection, contents)) as chunks:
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
    rendition, inline = query.rendition or None, query.disposition == "inline"
    if exchange.method == "HEAD":
        info = await downloads.describe_file(connection, file, rendition)
        headers = [*download_headers(info, None, inline=inline), _ACCEPT_RANGES]
        await exchange.reply_empty(200, headers)
        return
    with transferring(connection):
        async with (
            while_client_waits(exchange),
            downloads.open_file(connection, file, rendition, wanted_range(exchange)) as opened,
        ):
            headers = [*download_headers(opened.info, opened.part, inline=inline), _ACCEPT_RANGES]
            status = 200 if opened.part is None else 206
            await send_stream(
                exchange, status, headers, opened.chunks, connection.monitor.downloaded
            )
            await exchange.finish()
