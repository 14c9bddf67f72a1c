"""Routes that make and serve shared URLs, and revoke any signed URL."""

from datetime import datetime
from typing import Annotated

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import asdict

from gateway.api import shared_urls, signed_urls
from gateway.api.call import Call
from gateway.api.operation import ATTACHMENT, SHARE, Access, Binary, operation
from gateway.api.replies import outcome_headers
from gateway.api.routes.downloads import (
    CONDITION_HEADERS,
    DOWNLOAD_HEADERS,
    DownloadQuery,
    send_file,
)
from gateway.api.signed_urls import Lifetime
from gateway.http.exchange import JSON
from gateway.http.inputs import NoQuery, read_json
from gateway.http.request_headers import idempotency_key

_TAG = "Sharing"


class ShareRequest(Struct, forbid_unknown_fields=True):
    expires_in: Lifetime = 900


class Share(Struct):
    """Anyone who has the URL can download the file, until it expires or is revoked."""

    url: str
    expires_at: datetime
    id: Annotated[str, Meta(description="Revokes the URL. It is no secret.")] = ""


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

    Needs `signing_key` in the settings. The URL stops working early if you revoke it, if your
    client may no longer read the file, or if the key that you sent is removed from the settings.
    """
    exchange = call.exchange
    connection, ref = call.attachment()
    signed_urls.require_signing(call)
    key, wanted = idempotency_key(exchange), await read_json(exchange, ShareRequest)
    url, outcome = await shared_urls.issue(call, connection, ref, wanted.expires_in, key, wanted)
    body = msgspec.json.encode(Share(**asdict(url)))
    await exchange.reply(200, body, JSON, outcome_headers(exchange, outcome))


@operation(
    "GET",
    shared_urls.PATH,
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
    shared_urls.PATH,
    tag=_TAG,
    access=Access.LINK,
    headers=CONDITION_HEADERS,
    problems=("not_ready", "precondition_failed"),
)
async def inspect_shared(call: Call, query: DownloadQuery) -> None:
    """Show a shared download's headers"""
    await _serve(call, query)


@operation("OPTIONS", shared_urls.PATH, tag=_TAG, access=Access.LINK, status=204)
async def shared_preflight(call: Call, query: NoQuery) -> None:
    """Answer a browser's CORS preflight

    It succeeds for any token, so that a page can read the error of the request that follows.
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
)
async def revoke_share(call: Call, query: NoQuery) -> None:
    """Revoke a shared URL or an upload URL

    The client that made the URL can revoke it with any of its keys, and so can an admin. Revoking
    twice changes nothing.
    """
    connection = call.permitted(call.exchange.path_part("connection"), None)
    signed_urls.require_signing(call)
    await signed_urls.revoke(call, connection, call.exchange.path_part("id"))
    await call.exchange.reply_empty(204)


async def _serve(call: Call, query: DownloadQuery) -> None:
    async with shared_urls.redeem(call, query.rendition or None) as (connection, file):
        await send_file(call.exchange, connection, file, query)
