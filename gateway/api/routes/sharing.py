"""Download URLs that need no key, and the end of any signed URL."""

from datetime import datetime
from typing import Annotated

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import asdict

from adapters.errors import NotFound
from adapters.ids import Ref
from gateway.access.signing import FIRST_FORMAT, Grant, Ticket, file_mark, invalid_link
from gateway.api import signed_urls
from gateway.api.call import Call
from gateway.api.operation import ATTACHMENT, SHARE, Access, Binary, operation
from gateway.api.replies import outcome_headers
from gateway.api.routes.downloads import (
    CONDITION_HEADERS,
    DOWNLOAD_HEADERS,
    DownloadQuery,
    send_file,
)
from gateway.api.signed_urls import Lifetime, UrlKind
from gateway.http.exchange import JSON
from gateway.http.inputs import NoQuery, read_json
from gateway.http.request_headers import idempotency_key
from gateway.limits.signed_urls import count_download
from gateway.service import downloads
from gateway.service.writing.idempotency import Commit, run_once

_TAG = "Sharing"


class ShareRequest(Struct, forbid_unknown_fields=True):
    expires_in: Lifetime = 900


class Share(Struct):
    """Anyone who has the URL can download the file, until it expires or is revoked."""

    url: str
    expires_at: datetime
    id: Annotated[str, Meta(description="Revokes the URL. It is no secret.")] = ""


class _SharedFile(Struct, frozen=True, array_like=True):
    attachment_id: str
    file_mark: str

    @property
    def parent(self) -> str:
        return Ref.from_id(self.attachment_id).parent


# Releases that cannot see a revocation do not know this prefix, and so refuse the URL.
_DOWNLOAD = UrlKind(prefix="s2", terms=_SharedFile, action="read", path="/v1/shared/{token}")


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

    Needs `signing_key` in the settings. The URL ends early if you revoke it, if your client may
    no longer read the file, or if the key that you sent is taken from the settings.
    """
    exchange = call.exchange
    connection, ref = call.attachment()
    signed_urls.require_signing(call)
    key, wanted = idempotency_key(exchange), await read_json(exchange, ShareRequest)

    # Only the terms are kept for a repeat, since the URL is a secret.
    async def write(_: Commit) -> bytes:
        file = await downloads.get_file(connection, ref)
        expires_at = signed_urls.expiry_after(call, wanted.expires_in)
        return msgspec.json.encode((expires_at, file_mark(connection.capabilities, file)))

    outcome = await run_once(connection, call.caller.name, key, ("share", ref, wanted), write)
    expires_at, mark = msgspec.json.decode(outcome.result, type=tuple[int, str])
    terms = _SharedFile(ref.id, mark)
    url = signed_urls.issue(call, connection, _DOWNLOAD, terms, expires_at, wanted.expires_in, key)
    body = msgspec.json.encode(Share(**asdict(url)))
    await exchange.reply(200, body, JSON, outcome_headers(exchange, outcome))


@operation(
    "GET",
    _DOWNLOAD.path,
    tag=_TAG,
    access=Access.LINK,
    headers=DOWNLOAD_HEADERS,
    reply=Binary(),
    problems=("not_ready", "range_not_satisfiable", "precondition_failed"),
)
async def download_shared(call: Call, query: DownloadQuery) -> None:
    """Download a shared file

    Other parameters are ignored, and a page on any origin may read the reply.
    """
    await _serve(call, query)


@operation(
    "HEAD",
    _DOWNLOAD.path,
    tag=_TAG,
    access=Access.LINK,
    headers=CONDITION_HEADERS,
    problems=("not_ready", "precondition_failed"),
)
async def inspect_shared(call: Call, query: DownloadQuery) -> None:
    """Show a shared download's headers"""
    await _serve(call, query)


@operation("OPTIONS", _DOWNLOAD.path, tag=_TAG, access=Access.LINK, status=204)
async def shared_preflight(call: Call, query: NoQuery) -> None:
    """Answer a browser's CORS preflight

    It passes for any token, so that the page can read why its request is then refused.
    """
    await call.exchange.reply_empty(204)


@operation(
    "DELETE",
    SHARE,
    tag=_TAG,
    rate_limited=False,  # a leaked URL may be what is using up the client's limit
    status=204,
    problems=("unsupported_operation", "unavailable"),
    descriptions={"id": "The `id` that came with the URL."},
    examples={"id": None},
)
async def revoke_share(call: Call, query: NoQuery) -> None:
    """Revoke a shared URL or an upload URL

    The client that made it can, with any of its keys, and so can an admin. Revoking twice changes
    nothing.
    """
    connection = call.permitted(call.exchange.path_part("connection"), None)
    signed_urls.require_signing(call)
    await signed_urls.revoke(call, connection, call.exchange.path_part("id"))
    await call.exchange.reply_empty(204)


async def _serve(call: Call, query: DownloadQuery) -> None:
    ticket = _ticket(call)
    shared = ticket.terms
    call.exchange.notes["attachment"] = shared.attachment_id
    connection = await signed_urls.admit_holder(call, ticket, _DOWNLOAD.action)
    if not connection.in_scope(shared.parent):
        raise invalid_link()
    downloads.check_rendition(connection, query.rendition or None)
    async with signed_urls.keyless_transfer(call, connection):
        if budget := call.gateway.settings.connections[connection.name].monthly_calls:
            await count_download(connection.store, connection.name, budget)
        file = await downloads.get_file(connection, connection.parse_id(shared.attachment_id))
        if file_mark(connection.capabilities, file) != shared.file_mark:
            raise NotFound("The file that was shared has been replaced. Ask for a new link.")
        await send_file(call.exchange, connection, file, query)


def _ticket(call: Call) -> Ticket[_SharedFile]:
    token, signer = call.exchange.path_part("token"), call.gateway.signer
    if signer is None or not token.startswith(FIRST_FORMAT + "."):
        return signed_urls.open_ticket(call, _DOWNLOAD)
    grant = signer.open_as(FIRST_FORMAT, token, Grant)
    return Ticket(
        id=None,
        caller=grant.caller,
        key_mark=None,
        connection=grant.connection,
        account=grant.account,
        expires_at=grant.expires_at,
        terms=_SharedFile(grant.attachment_id, grant.file_mark),
        vendor_token=grant.vendor_token,
    )
