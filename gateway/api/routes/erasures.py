"""The route that erases a parent's files, as a data subject may demand."""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from gateway.api.call import Call
from gateway.api.operation import CONNECTION, operation
from gateway.api.replies import outcome_headers
from gateway.api.routes.admin import TAG
from gateway.erasure.operation import ErasureReceipt, check_parent, erase
from gateway.http.exchange import JSON
from gateway.http.inputs import NoQuery, read_json
from gateway.http.request_headers import idempotency_key
from gateway.service.writing.idempotency import Commit, run_once


class ErasureRequest(Struct, frozen=True, forbid_unknown_fields=True):
    parent: Annotated[
        str, Meta(min_length=1, description="One parent. A folder is erased with all below it.")
    ]
    dry_run: Annotated[bool, Meta(description="Only list the files, and change nothing.")] = False


@operation(
    "POST",
    CONNECTION + "/erasures",
    tag=TAG,
    action="erase",
    headers=("Idempotency-Key",),
    body=ErasureRequest,
    reply=ErasureReceipt,
    problems=("in_progress", "idempotency_key_reused"),
)
async def erase_parent(call: Call, query: NoQuery) -> None:
    """Erase a parent's files permanently

    Overwrites and deletes them, and removes what the gateway holds about them. **It cannot be
    undone**, so try `dry_run` first. If `complete` is false, a repeat finishes what is left.
    """
    exchange, connection = call.exchange, call.connection()
    wanted = await read_json(exchange, ErasureRequest)
    exchange.notes["dry_run"] = wanted.dry_run
    parent = check_parent(connection, wanted.parent)

    async def write(_: Commit) -> bytes:
        receipt = await erase(call.gateway, connection, parent, dry_run=wanted.dry_run)
        exchange.notes.update(complete=receipt.complete, attachments=[f.id for f in receipt.files])
        return msgspec.json.encode(receipt)

    request = ("erasure", parent, wanted.dry_run)
    key = idempotency_key(exchange)
    outcome = await run_once(connection, call.caller.name, key, request, write)
    await exchange.reply(200, outcome.result, JSON, outcome_headers(exchange, outcome))
