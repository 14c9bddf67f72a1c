"""The signed URLs that were ended early: one by its id, or all of a client or of a parent.

All are kept until the URLs would have expired anyway. For a client or a parent, the set holds
the cut-off time plus `_KEPT_SECONDS`.
"""

import asyncio
from typing import Any

from adapters.names import composed
from gateway.access.signing import CLOCK_SKEW, LONGEST_LIFE, Ticket
from gateway.cache.recent_writes import folders_down_to
from gateway.store.contract import Store, make_key
from gateway.store.digests import digest

_KEPT_SECONDS = LONGEST_LIFE + CLOCK_SKEW
_ROUNDING_SECONDS = 1  # a ticket's `made_at` may be this much later than the truth
_CLOCK_ERROR_SECONDS = 0.15  # between two replicas' readings of the store's clock
_CLIENTS = make_key("clients", "urls-ended1")


class Revocations:
    """Every method may raise StoreUnavailable. A write returns once it would survive a failover."""

    def __init__(self, store: Store) -> None:
        self._store = store

    async def add(self, connection: str, share_id: str, keep_until: float) -> None:
        await self._store.save_member(_key(connection), share_id, keep_until)

    async def add_client(self, client: str) -> None:
        await self._cut_off(_CLIENTS, client)

    async def add_parent(self, connection: str, tenant: str, parent: str) -> None:
        """A folder's URLs include those of the folders below it."""
        await self._cut_off(_key(connection), _parent_name(tenant, parent))

    async def has(self, ticket: Ticket[Any]) -> bool:
        parent, token = ticket.terms.parent, ticket.vendor_token
        tenant = digest(token) if token else ""
        parents = [_parent_name(tenant, each) for each in {parent, *folders_down_to(parent)}]
        [by_id, *by_parents], [by_client] = await asyncio.gather(
            self._store.load_members(_key(ticket.connection), [ticket.id or "", *parents]),
            self._store.load_members(_CLIENTS, [ticket.caller]),
        )
        # Earlier releases did not record the time, so their URLs count as being as old as can be.
        made_at = ticket.made_at or ticket.expires_at - LONGEST_LIFE
        cut_off = max(each or 0 for each in (by_client, *by_parents)) - _KEPT_SECONDS
        return by_id is not None or made_at <= cut_off

    async def _cut_off(self, key: str, name: str) -> None:
        """End the URLs that were made before this call, and none that is made after it returns."""
        cut_off = self._store.now() + _ROUNDING_SECONDS + _CLOCK_ERROR_SECONDS
        await self._store.save_member(key, name, cut_off + _KEPT_SECONDS)
        await asyncio.sleep(cut_off + _CLOCK_ERROR_SECONDS - self._store.now())


def _parent_name(tenant: str, parent: str) -> str:
    return "parent1." + digest(tenant, composed(parent))


def _key(connection: str) -> str:
    return make_key(connection, "revoked", "1")
