"""What shared URLs and upload URLs have in common: signing, authorization and revocation."""

import math
import secrets
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, Generic

from msgspec import Meta, Struct

from adapters.errors import Forbidden, Unavailable, Unsupported
from gateway.access.share_ids import expiry_of, make_share_id
from gateway.access.signing import (
    CLOCK_SKEW,
    MAX_LIFETIME,
    Signer,
    Terms,
    Ticket,
    check_expiry,
    invalid_link,
)
from gateway.api.call import Call
from gateway.http.request_headers import on_behalf_of, vendor_token
from gateway.limits.signed_urls import current_url, limit_concurrency
from gateway.runtime.connection import Connection
from gateway.settings import Action
from gateway.store.contract import StoreUnavailable
from gateway.store.digests import digest

_MIN_TRANSFERS = 4  # for one URL, since a PDF viewer or a tus client makes several at once
Lifetime = Annotated[float, Meta(ge=1, le=MAX_LIFETIME, description="Seconds.")]


@dataclass(frozen=True, kw_only=True)
class UrlKind(Generic[Terms]):
    prefix: str  # names the format of `terms`
    terms: type[Terms]
    action: Action  # what the client must still be allowed whenever the URL is used
    path: str  # with `{token}`


class SignedUrl(Struct):
    """Anyone who has the URL can use it, until it expires or is revoked."""

    id: Annotated[str, Meta(description="Revokes the URL. It is no secret.")]
    url: str
    expires_at: datetime


def require_signing(call: Call) -> Signer:
    if call.gateway.signer is None:
        raise Unsupported("Signed URLs are off. Set `signing_key` in the gateway's settings.")
    return call.gateway.signer


def expiry_after(call: Call, lifetime: float) -> int:
    return math.ceil(call.gateway.store.now() + lifetime)


def issue(
    call: Call,
    connection: Connection,
    kind: UrlKind[Terms],
    terms: Terms,
    expires_at: int,
    lifetime: float,
    repeat_key: str | None = None,
    identity: object = None,
) -> SignedUrl:
    """Sign a URL. The same `repeat_key` gives the same id, so one revocation covers all repeats.

    If given, `identity` replaces `terms` in deriving the id, so that adding a field to the terms
    does not change it.
    """
    exchange, caller = call.exchange, call.caller
    seed = (kind.prefix, connection.tenant, identity or terms, repeat_key or secrets.token_bytes())
    share_id = make_share_id(caller.name, connection.name, expires_at, seed)
    ticket = Ticket(
        id=share_id,
        caller=caller.name,
        key_fingerprint=caller.key_fingerprint,
        connection=connection.name,
        account=connection.account,
        expires_at=expires_at,
        terms=terms,
        vendor_token=vendor_token(exchange),
        on_behalf_of=on_behalf_of(exchange),
        made_at=expires_at - lifetime,  # not the current time, so that a repeat gets the same URL
    )
    token = require_signing(call).seal_as(kind.prefix, ticket)
    exchange.notes["share_id"] = share_id
    origin = call.gateway.settings.public_url or f"http://{exchange.header(b'host')}"
    url = origin.rstrip("/") + kind.path.format(token=token)
    return SignedUrl(share_id, url, datetime.fromtimestamp(expires_at, UTC))


def open_ticket(call: Call, kind: UrlKind[Terms]) -> Ticket[Terms]:
    """Decrypt the path's token. The ticket allows nothing until it has passed `authorize`."""
    if call.gateway.signer is None:
        raise invalid_link()
    generic: Any = Ticket
    token = call.exchange.path_part("token")
    ticket: Ticket[Terms] = call.gateway.signer.open_as(kind.prefix, token, generic[kind.terms])
    return ticket


async def authorize(call: Call, ticket: Ticket[Terms], action: Action) -> Connection:
    """Check a ticket, and run the request as its client, with that client's current rights."""
    who = {"caller": ticket.caller, "share_id": ticket.id, "on_behalf_of": ticket.on_behalf_of}
    call.exchange.notes.update({name: value for name, value in who.items() if value})
    connection = call.gateway.connections.get(ticket.connection)
    if connection is None:
        raise invalid_link()
    call.exchange.notes["connection"] = connection.name
    check_expiry(ticket.expires_at, call.gateway.store.now())
    caller = call.callers.named(ticket.caller, ticket.key_fingerprint)
    allowed = caller.may_use(connection.name) and action in caller.actions
    if not allowed or connection.account != ticket.account:
        raise invalid_link()
    # Revocation is checked before the rate limit, so that a revoked URL costs its client nothing.
    await refuse_if_revoked(call, ticket)
    call.act_for(caller)
    current_url.set(ticket.id or digest(ticket))
    await call.count_against_rate_limit()
    return call.permitted(connection.name, action).for_caller(ticket.vendor_token)


def transfer_slot(call: Call, connection: Connection) -> AbstractAsyncContextManager[None]:
    """Limit one signed URL to a quarter of `max_transfers`, and all of them to three quarters."""
    limit = call.gateway.settings.max_transfers
    return limit_concurrency(
        connection.transfers, each=max(limit // 4, _MIN_TRANSFERS), together=limit - limit // 4
    )


async def revoke(call: Call, connection: Connection, share_id: str) -> None:
    clients = call.callers.names if "admin" in call.caller.actions else [call.caller.name]
    expires_at = expiry_of(share_id, clients, connection.name)
    keep_until = expires_at + CLOCK_SKEW
    try:
        await call.gateway.clients.revocations.revoke_url(connection.name, share_id, keep_until)
    except StoreUnavailable as error:
        raise Unavailable(f"The URL may not be revoked yet. Try again. {error.detail}") from None


async def refuse_if_revoked(call: Call, ticket: Ticket[Any]) -> None:
    try:
        revoked = await call.gateway.clients.revocations.is_revoked(ticket)
    except StoreUnavailable:
        if ticket.id is None:  # `s1` URLs have always worked without the store
            return
        raise Unavailable("This link cannot be checked just now. Try again shortly.") from None
    if revoked:
        raise Forbidden("This link has been revoked.")
