"""Issues and redeems upload URLs, which let anyone upload one file without a key."""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import msgspec

from adapters.errors import Forbidden, InProgress, InvalidRequest, Unavailable
from gateway.access.signing import check_expiry, invalid_link
from gateway.api import signed_urls
from gateway.api.call import Call
from gateway.api.signed_urls import SignedUrl, UrlKind
from gateway.runtime.connection import Connection
from gateway.service.upload_urls import (
    UploadTerms,
    UploadUrl,
    UrlRecord,
    can_overwrite,
    check_terms,
)
from gateway.service.writing.idempotency import Commit, Outcome, run_once

PATH = "/v1/upload/{token}"
_KIND = UrlKind(prefix="u1", terms=UploadTerms, action="write", path=PATH)
_PRIVATE_KIND = replace(_KIND, prefix="u2")
_MAX_URL_LENGTH = 8000  # proxies commonly refuse a request line of over 8 KiB
_GRACE_SECONDS = 3600  # an upload that began in time may run this long after its URL expires
_MAX_SENDERS = 4  # concurrent requests that send bytes to one URL, on each replica
_WAIT_SECONDS = 2
_RECHECK_SECONDS = 1


async def issue(
    call: Call,
    connection: Connection,
    terms: UploadTerms,
    lifetime: float,
    key: str | None,
    request: object,
) -> tuple[SignedUrl, Outcome]:
    """Make a URL. A repeat of `request` with the same Idempotency-Key gets the same URL."""
    terms = check_terms(connection, terms)
    kind, repeat_key = _PRIVATE_KIND if terms.private else _KIND, key or secrets.token_hex()

    # The idempotency record holds the expiry, with a plus sign if the URL was marked as unused.
    def url_from(result: bytes) -> SignedUrl:
        sealed = msgspec.structs.replace(terms, marked=result.startswith(b"+"))
        return signed_urls.issue(
            call, connection, kind, sealed, int(result), lifetime, repeat_key, terms.first_fields
        )

    async def write(_: Commit) -> bytes:
        expires_at = signed_urls.expiry_after(call, lifetime)
        if not can_overwrite(connection, terms):
            return b"%d" % expires_at
        result = b"%+d" % expires_at
        await UrlRecord(connection, url_from(result).id, expires_at).mark_unused()
        return result

    outcome = await run_once(connection, call.caller.name, key, ("upload-url", request), write)
    url = url_from(outcome.result)
    if len(url.url) > _MAX_URL_LENGTH:
        raise InvalidRequest(
            f"The URL holds these fields, and would have over {_MAX_URL_LENGTH} characters. "
            "Shorten `description`, or set it after the upload."
        )
    return url, outcome


async def redeem(call: Call) -> UploadUrl:
    """Check the path's token, and return what it allows."""
    is_private = call.exchange.path_part("token").startswith(_PRIVATE_KIND.prefix)
    ticket = signed_urls.open_ticket(call, _PRIVATE_KIND if is_private else _KIND)
    connection = await signed_urls.authorize(call, ticket, _KIND.action)
    try:
        connection.parse_parent(ticket.terms.parent)
    except Forbidden:  # its message would name the client or the connection's root
        raise invalid_link() from None

    async def require_valid() -> None:
        check_expiry(ticket.expires_at + _GRACE_SECONDS, call.gateway.store.now())
        await signed_urls.refuse_if_revoked(call, ticket)

    assert ticket.id is not None
    return UploadUrl(connection, ticket.terms, ticket.id, ticket.expires_at, require_valid)


@asynccontextmanager
async def upload_slot(call: Call, url: UploadUrl) -> AsyncIterator[None]:
    """Limit the requests that send to one URL, and abort this one if the URL is revoked."""
    limit = max(min(_MAX_SENDERS, call.gateway.settings.max_transfers // 4), 1)
    senders = call.gateway.replica.url_senders.setdefault(url.record.name, asyncio.Semaphore(limit))
    try:
        async with asyncio.timeout(_WAIT_SECONDS):
            await senders.acquire()
    except TimeoutError:
        raise InProgress("Other requests are sending to this URL.", retry_after=1) from None
    watcher = asyncio.create_task(_abort_when_invalid(call, url))
    try:
        async with signed_urls.transfer_slot(call, url.connection):
            yield
    finally:
        watcher.cancel()
        senders.release()


async def _abort_when_invalid(call: Call, url: UploadUrl) -> None:
    body = call.exchange.body
    try:
        while body.unread:
            await asyncio.sleep(_RECHECK_SECONDS)
            # An outage is tolerated here, since the check before the last chunk must still pass.
            with suppress(Unavailable):
                await url.require_valid()
    except Forbidden as error:
        body.abort(error)
