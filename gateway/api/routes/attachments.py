"""Routes that list, read, update and delete attachments."""

from typing import Annotated

from msgspec import Meta, Struct

from adapters.errors import InvalidRequest
from adapters.model import Attachment, Changes
from gateway.api.call import Call
from gateway.api.operation import ATTACHMENT, CONNECTION, operation
from gateway.api.replies import reply_cached, reply_json
from gateway.api.routes.list_filters import Filters
from gateway.api.routes.parameters import CACHE_HEADERS, PARENT_FORMS
from gateway.http.inputs import NoQuery, is_short, read_json
from gateway.http.request_headers import if_match, wants_fresh
from gateway.runtime.connection import Connection
from gateway.service import edits
from gateway.service.listing.filters import MAX_PARENTS
from gateway.service.listing.paging import MAX_LIMIT, Page
from gateway.service.reads import PageRequest, read_attachment


class ListQuery(Filters, frozen=True):
    parent: Annotated[
        tuple[str, ...],
        Meta(description=f"{PARENT_FORMS} Up to {MAX_PARENTS}.", examples=[["Candidate/123"]]),
    ] = ()
    linked_to: Annotated[
        str, Meta(description="In place of `parent`: a 4hse entity or an hh.ru resume.")
    ] = ""
    limit: Annotated[int, Meta(ge=1, le=MAX_LIMIT, description="Items on a page.")] = 50
    cursor: Annotated[str, Meta(description="The `next_cursor` of the previous page.")] = ""


class DeleteQuery(Struct, frozen=True):
    force: Annotated[bool, Meta(description="Also remove the attachment's links.")] = False
    recursive: Annotated[bool, Meta(description="Allow a folder that is not empty.")] = False


@operation(
    "GET",
    CONNECTION + "/attachments",
    tag="Attachments",
    action="read",
    headers=CACHE_HEADERS,
    reply=Page,
)
async def list_attachments(call: Call, query: ListQuery) -> None:
    """List attachments

    Give `parent` or `linked_to`. A connection's capabilities name the filters and sorts that it
    takes. `sort` works on up to 10,000 items.
    """
    connection = call.connection()
    # A connection with a caller's vendor token lasts for one request, so it memoizes nothing.
    memoizable = not connection.tenant and is_short(call.exchange.scope["query_string"])
    request = (
        connection.memoize(_page_request, query) if memoizable else _page_request(connection, query)
    )
    await reply_cached(call.exchange, await request.read(refresh=wants_fresh(call.exchange)))


@operation(
    "GET", ATTACHMENT, tag="Attachments", action="read", headers=CACHE_HEADERS, reply=Attachment
)
async def get_attachment(call: Call, query: NoQuery) -> None:
    """Show an attachment"""
    connection, ref = call.attachment()
    cached = await read_attachment(connection, ref, refresh=wants_fresh(call.exchange))
    await reply_cached(call.exchange, cached)


@operation(
    "PATCH",
    ATTACHMENT,
    tag="Attachments",
    action="write",
    headers=("If-Match",),
    body=Changes,
    reply=Attachment,
    problems=("already_exists", "in_progress"),
)
async def update_attachment(call: Call, query: NoQuery) -> None:
    """Rename, describe or move an attachment

    Fields that you leave out are kept, and `null` clears one. On 4hse the reply has a new `id`.
    """
    connection, ref = call.attachment()
    expected, changes = if_match(call.exchange), await read_json(call.exchange, Changes)
    updated = await edits.update(connection, ref, changes, if_match=expected)
    if updated.id != ref.id:
        call.exchange.notes["new_attachment"] = updated.id
    await reply_json(call.exchange, updated)


@operation(
    "DELETE",
    ATTACHMENT,
    tag="Attachments",
    action="delete",
    headers=("If-Match",),
    status=204,
    problems=("has_links", "not_empty", "in_progress"),
)
async def delete_attachment(call: Call, query: DeleteQuery) -> None:
    """Delete an attachment"""
    connection, ref = call.attachment()
    await edits.delete(
        connection,
        ref,
        force=query.force,
        recursive=query.recursive,
        if_match=if_match(call.exchange),
    )
    await call.exchange.reply_empty(204)


def _page_request(connection: Connection, query: ListQuery) -> PageRequest:
    if "" in query.parent:
        raise InvalidRequest("`parent` is empty.")
    search = query.search(query.parent, query.linked_to)
    return PageRequest(connection, search, query.cursor or None, query.limit)
