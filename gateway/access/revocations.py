"""The revocations of signed URLs: of one URL, or of all URLs of a client or a parent.

A revocation is a member of a set in the store, and is kept until the URLs would have expired
anyway. For a client or a parent, the member's expiry also encodes which URLs are revoked: those
made before that expiry minus `_KEPT_SECONDS`.
"""

import asyncio
from typing import Any

from adapters.names import composed
from gateway.access.signing import CLOCK_SKEW, MAX_LIFETIME, Ticket
from gateway.cache.recent_writes import folders_down_to
from gateway.store.contract import Store, make_key
from gateway.store.digests import digest

_KEPT_SECONDS = MAX_LIFETIME + CLOCK_SKEW
_ROUNDING_SECONDS = 1  # a ticket's `made_at` may be this much later than the truth
_CLOCK_ERROR_SECONDS = 0.15  # between two replicas' readings of the store's clock
_CLIENTS_KEY = make_key("clients", "urls-ended1")


class Revocations:
    """Every method may raise StoreUnavailable. A write returns once it would survive a failover."""

    def __init__(self, store: Store) -> None:
        self._store = store

    async def revoke_url(self, connection: str, share_id: str, keep_until: float) -> None:
        await self._store.save_member(_key(connection), share_id, keep_until)

    async def revoke_client_urls(self, client: str) -> None:
        await self._revoke_until_now(_CLIENTS_KEY, client)

    async def revoke_parent_urls(self, connection: str, tenant: str, parent: str) -> None:
        """Revoke the URLs of a parent. For a folder, that includes the folders below it."""
        await self._revoke_until_now(_key(connection), _parent_member(tenant, parent))

    async def is_revoked(self, ticket: Ticket[Any]) -> bool:
        parent, token = ticket.terms.parent, ticket.vendor_token
        tenant = digest(token) if token else ""
        parents = [_parent_member(tenant, each) for each in {parent, *folders_down_to(parent)}]
        [by_id, *by_parents], [by_client] = await asyncio.gather(
            self._store.load_members(_key(ticket.connection), [ticket.id or "", *parents]),
            self._store.load_members(_CLIENTS_KEY, [ticket.caller]),
        )
        # A URL of an earlier release has no `made_at`, so assume the earliest possible time.
        made_at = ticket.made_at or ticket.expires_at - MAX_LIFETIME
        cutoff = max(each or 0 for each in (by_client, *by_parents)) - _KEPT_SECONDS
        return by_id is not None or made_at <= cutoff

    async def _revoke_until_now(self, key: str, name: str) -> None:
        """Revoke the URLs made before this call, and none that is made after it returns.

        A URL's `made_at` is inexact, so the cutoff lies a moment ahead and the call waits for it.
        """
        cutoff = self._store.now() + _ROUNDING_SECONDS + _CLOCK_ERROR_SECONDS
        await self._store.save_member(key, name, cutoff + _KEPT_SECONDS)
        await asyncio.sleep(cutoff + _CLOCK_ERROR_SECONDS - self._store.now())


def _parent_member(tenant: str, parent: str) -> str:
    return "parent1." + digest(tenant, composed(parent))


def _key(connection: str) -> str:
    return make_key(connection, "revoked", "1")
