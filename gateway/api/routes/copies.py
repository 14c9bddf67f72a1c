"""The route that copies a file to any connection."""

from typing import Annotated

from msgspec import Meta, Struct

from adapters.model import decode_attachment
from gateway.api.call import Call
from gateway.api.operation import ATTACHMENT, operation
from gateway.api.replies import reply_created
from gateway.api.routes.parameters import PARENT_FORMS
from gateway.http.inputs import NoQuery, read_json
from gateway.http.request_headers import idempotency_key
from gateway.service import copying
from gateway.service.uploads import OnConflict, Upload


class Destination(Struct, forbid_unknown_fields=True):
    """Where a copy goes."""

    connection: str
    parent: Annotated[str, Meta(min_length=1, description=PARENT_FORMS)]
    name: Annotated[str | None, Meta(description="By default, the source's name.")] = None
    on_conflict: Annotated[
        OnConflict, Meta(description="What to do with a taken name, where names are unique.")
    ] = "fail"
    allow_public: Annotated[
        bool, Meta(description="Copy a `private` file even if the target cannot keep it private.")
    ] = False
    private: Annotated[bool | None, Meta(description="By default, the same as the source.")] = None


@operation(
    "POST",
    ATTACHMENT + "/copy",
    tag="Content",
    action="read",
    headers=("Idempotency-Key",),
    body=Destination,
    status=201,
    reply=copying.Copy,
    problems=(
        "already_exists",
        "not_ready",
        "quota_exceeded",
        "in_progress",
        "infected",
        "idempotency_key_reused",
    ),
)
async def copy_attachment(call: Call, query: NoQuery) -> None:
    """Copy a file to any connection

    Needs `read` on the source and `write` on the target. `dropped_fields` names the metadata that
    the target cannot hold.
    """
    exchange = call.exchange
    source = call.permitted(exchange.path_part("connection"), "read")
    ref, key = source.parse_id(exchange.path_part("id")), idempotency_key(exchange)
    wanted = await read_json(exchange, Destination)
    source, target = call.with_vendor_token(source, call.permitted(wanted.connection, "write"))
    exchange.notes.update(source_attachment=ref.id, target_connection=target.name)
    destination = copying.check_destination(
        target,
        Upload(
            parent=wanted.parent,
            name=wanted.name,
            on_conflict=wanted.on_conflict,
            private=bool(wanted.private),
        ),
    )
    outcome = await copying.copy_file(
        source,
        ref,
        target,
        destination,
        call.caller.name,
        key,
        allow_public=wanted.allow_public,
        make_public=wanted.private is False,
    )
    if not outcome.replayed:
        exchange.count_bytes(decode_attachment(outcome.result).size or 0)
    await reply_created(call, outcome)
