"""The route that creates a folder."""

from typing import Annotated

from msgspec import Meta, Struct

from adapters.model import Attachment
from gateway.api.call import Call
from gateway.api.operation import CONNECTION, operation
from gateway.api.replies import reply_created
from gateway.http.inputs import NoQuery, read_json
from gateway.http.request_headers import idempotency_key
from gateway.service import edits


class NewFolder(Struct, forbid_unknown_fields=True):
    parent: Annotated[str, Meta(min_length=1, description="It is created too, if it is missing.")]
    name: str


@operation(
    "POST",
    CONNECTION + "/folders",
    tag="Folders and links",
    action="write",
    headers=("Idempotency-Key",),
    body=NewFolder,
    status=201,
    reply=Attachment,
    problems=("already_exists", "in_progress", "idempotency_key_reused"),
)
async def create_folder(call: Call, query: NoQuery) -> None:
    """Create a folder

    Rename, move and delete it like any other attachment.
    """
    connection, key = call.connection(), idempotency_key(call.exchange)
    wanted = await read_json(call.exchange, NewFolder)
    outcome = await edits.create_folder_once(
        connection, wanted.parent, wanted.name, call.caller.name, key
    )
    await reply_created(call, outcome)
