"""Download URLs that need no key."""

import math
import time
from datetime import UTC, datetime
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from adapters.errors import NotFound, Unsupported
from gateway.access.signing import Grant, file_mark, invalid_link
from gateway.api.call import Call
from gateway.api.operation import ATTACHMENT, Access, Binary, operation
from gateway.api.replies import outcome_headers
from gateway.api.routes.downloads import DownloadQuery, send_file
from gateway.http.exchange import JSON
from gateway.http.inputs import NoQuery, read_json
from gateway.http.request_headers import idempotency_key, vendor_token
from gateway.service import downloads
from gateway.service.writing.idempotency import Commit, run_once

_TAG = "Sharing"
_SHARED = "/v1/shared/{token}"
_LONGEST_LIFE = 7 * 86400


class ShareRequest(Struct, forbid_unknown_fields=True):
    expires_in: Annotated[float, Meta(ge=1, le=_LONGEST_LIFE, description="Seconds.")] = 900


class Share(Struct):
    """Anyone who has the URL can download the file until it expires."""

    url: str
    expires_at: datetime


@operation(
    "POST",
    ATTACHMENT + "/share",
    tag=_TAG,
    action="read",
    headers=("Idempotency-Key",),
    body=ShareRequest,
    reply=Share,
    problems=("not_ready", "in_progress", "idempotency_key_reused"),
)
async def share(call: Call, query: NoQuery) -> None:
    """Make a download URL that needs no key

    Needs `signing_key` in the settings. The URL ends early if your client loses `read`.
    """
    exchange, signer = call.exchange, call.gateway.signer
    connection, ref = call.attachment()
    if signer is None:
        raise Unsupported("Sharing is off. Set `signing_key` in the gateway's settings.")
    call.note_written(ref.id)
    key, wanted = idempotency_key(exchange), await read_json(exchange, ShareRequest)

    # Only the terms are kept for a repeat, since the URL is a secret.
    async def write(_: Commit) -> bytes:
        file = await downloads.get_file(connection, ref)
        expires_at = math.ceil(time.time() + wanted.expires_in)
        return msgspec.json.encode((expires_at, file_mark(connection.capabilities, file)))

    outcome = await run_once(connection, call.caller.name, key, ("share", ref, wanted), write)
    expires_at, mark = msgspec.json.decode(outcome.result, type=tuple[int, str])
    grant = Grant(
        caller=call.caller.name,
        connection=connection.name,
        account=connection.account,
        attachment_id=ref.id,
        file_mark=mark,
        expires_at=expires_at,
        vendor_token=vendor_token(exchange),
    )
    origin = call.gateway.settings.public_url or f"http://{exchange.header(b'host')}"
    url = origin.rstrip("/") + _SHARED.format(token=signer.seal(grant))
    body = msgspec.json.encode(Share(url, datetime.fromtimestamp(expires_at, UTC)))
    await exchange.reply(200, body, JSON, outcome_headers(exchange, outcome))


@operation(
    "GET",
    _SHARED,
    tag=_TAG,
    access=Access.LINK,
    headers=("Range",),
    reply=Binary(),
    problems=("not_ready", "range_not_satisfiable"),
)
async def download_shared(call: Call, query: DownloadQuery) -> None:
    """Download a shared file"""
    await _serve(call, query)


@operation("HEAD", _SHARED, tag=_TAG, access=Access.LINK, problems=("not_ready",))
async def inspect_shared(call: Call, query: DownloadQuery) -> None:
    """Show a shared download's headers"""
    await _serve(call, query)


async def _serve(call: Call, query: DownloadQuery) -> None:
    if call.gateway.signer is None:
        raise invalid_link()
    grant = call.gateway.signer.open(call.exchange.path_part("token"))
    connection, caller = (
        call.gateway.connections.get(grant.connection),
        call.callers.named(grant.caller),
    )
    allowed = caller.may_use(grant.connection) and "read" in caller.actions
    if connection is None or connection.account != grant.account or not allowed:
        raise invalid_link()
    call.exchange.notes.update(caller=caller.name, connection=connection.name)
    connection = connection.for_caller(grant.vendor_token)
    downloads.check_rendition(connection, query.rendition or None)
    file = await downloads.get_file(connection, connection.parse_id(grant.attachment_id))
    if file_mark(connection.capabilities, file) != grant.file_mark:
        raise NotFound("The file that was shared has been replaced. Ask for a new link.")
    await send_file(call.exchange, connection, file, query)
