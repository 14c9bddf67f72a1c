"""The route that finds a parent by e-mail address, external id or name."""

from typing import Annotated, get_args

from msgspec import Meta, Struct

from adapters.errors import InvalidRequest
from adapters.model import ParentFilter, ParentSearch
from gateway.api.call import Call
from gateway.api.operation import CONNECTION, REQUIRED, operation
from gateway.api.replies import reply_json
from gateway.service import parents
from gateway.service.listing.paging import MAX_LIMIT

_MAX_LENGTH = 254  # of an e-mail address


class ParentQuery(Struct, frozen=True):
    type: Annotated[
        str,
        Meta(description="The type of record.", examples=["Candidate"], extra_json_schema=REQUIRED),
    ] = ""
    email: Annotated[
        str,
        Meta(
            max_length=_MAX_LENGTH,
            description="Any of the record's addresses, whole, in any letter case.",
            examples=["zoe.marsh@example.com"],
        ),
    ] = ""
    external_id: Annotated[
        str, Meta(max_length=_MAX_LENGTH, description="The record's external id, exactly.")
    ] = ""
    name: Annotated[
        str, Meta(max_length=_MAX_LENGTH, description="Words of the name or title, in any order.")
    ] = ""
    limit: Annotated[int, Meta(ge=1, le=MAX_LIMIT, description="Items on a page.")] = 50
    cursor: Annotated[str, Meta(description="The `next_cursor` of the previous page.")] = ""


@operation(
    "GET", CONNECTION + "/parents", tag="Attachments", action="read", reply=parents.ParentPage
)
async def find_parents(call: Call, query: ParentQuery) -> None:
    """Find a parent

    Give exactly one of `email`, `external_id` and `name`. All matches are listed, ordered by id.
    A record that was made or changed a moment ago may not be found yet.
    """
    connection = call.connection()
    connection.require(bool(connection.capabilities.parent_filters), "finding parents")
    given = [name for name in get_args(ParentFilter) if getattr(query, name)]
    if len(given) != 1:
        raise InvalidRequest("Give exactly one of `email`, `external_id` and `name`.")
    search = ParentSearch(query.type, given[0], getattr(query, given[0]))
    page = await parents.find_parents(connection, search, query.cursor or None, query.limit)
    await reply_json(call.exchange, page)
