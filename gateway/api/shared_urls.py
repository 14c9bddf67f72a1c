"""Issues and redeems shared URLs, which let anyone download one file without a key."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import msgspec
from msgspec import Struct

from adapters.errors import NotFound
from adapters.ids import Ref
from adapters.model import Attachment
from gateway.access.signing import FIRST_FORMAT, Grant, Ticket, file_mark, invalid_link
from gateway.api import signed_urls
from gateway.api.call import Call
from gateway.api.signed_urls import SignedUrl, UrlKind
from gateway.limits.signed_urls import count_download
from gateway.runtime.connection import Connection
from gateway.service import downloads
from gateway.service.writing.idempotency import Commit, Outcome, run_once

PATH = "/v1/shared/{token}"


class _SharedFile(Struct, frozen=True, array_like=True):
    """The terms of a shared URL. They are stored by position."""

    attachment_id: str
    file_mark: str

    @property
    def parent(self) -> str:
        return Ref.from_id(self.attachment_id).parent


# Releases that do not check revocations do not know the prefix `s2`, so they refuse these URLs.
_KIND = UrlKind(prefix="s2", terms=_SharedFile, action="read", path=PATH)


async def issue(
    call: Call, connection: Connection, ref: Ref, lifetime: float, key: str | None, request: object
) -> tuple[SignedUrl, Outcome]:
    """Make a URL. A repeat of `request` with the same Idempotency-Key gets the same URL."""

    # The idempotency record holds only what the URL is made from, since the URL is a secret.
    async def write(_: Commit) -> bytes:
        file = await downloads.get_file(connection, ref)
        expires_at = signed_urls.expiry_after(call, lifetime)
        return msgspec.json.encode((expires_at, file_mark(connection.capabilities, file)))

    outcome = await run_once(connection, call.caller.name, key, ("share", ref, request), write)
    expires_at, mark = msgspec.json.decode(outcome.result, type=tuple[int, str])
    terms = _SharedFile(ref.id, mark)
    return signed_urls.issue(call, connection, _KIND, terms, expires_at, lifetime, key), outcome


@asynccontextmanager
async def redeem(call: Call, rendition: str | None) -> AsyncIterator[tuple[Connection, Attachment]]:
    """Yield the file that the path's token shares, and hold a transfer slot meanwhile."""
    ticket = _open_ticket(call)
    shared = ticket.terms
    call.exchange.notes["attachment"] = shared.attachment_id
    connection = await signed_urls.authorize(call, ticket, _KIND.action)
    if not connection.in_scope(shared.parent):
        raise invalid_link()
    downloads.check_rendition(connection, rendition)
    async with signed_urls.transfer_slot(call, connection):
        if budget := call.gateway.settings.connections[connection.name].monthly_calls:
            await count_download(connection.store, connection.name, budget)
        file = await downloads.get_file(connection, connection.parse_id(shared.attachment_id))
        if file_mark(connection.capabilities, file) != shared.file_mark:
            raise NotFound("The file that was shared has been replaced. Ask for a new link.")
        yield connection, file


def _open_ticket(call: Call) -> Ticket[_SharedFile]:
    """Decrypt the path's token. The `Grant` of an `s1` token is converted to a ticket."""
    token, signer = call.exchange.path_part("token"), call.gateway.signer
    if signer is None or not token.startswith(FIRST_FORMAT + "."):
        return signed_urls.open_ticket(call, _KIND)
    grant = signer.open_as(FIRST_FORMAT, token, Grant)
    return Ticket(
        id=None,
        caller=grant.caller,
        key_fingerprint=None,
        connection=grant.connection,
        account=grant.account,
        expires_at=grant.expires_at,
        terms=_SharedFile(grant.attachment_id, grant.file_mark),
        vendor_token=grant.vendor_token,
    )
