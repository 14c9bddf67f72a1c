"""The ids of each connection's revoked URLs, kept until the URLs would have ended anyway."""

from gateway.store.contract import Store, make_key


class Revocations:
    """Both methods may raise StoreUnavailable."""

    def __init__(self, store: Store) -> None:
        self._store = store

    async def add(self, connection: str, share_id: str, keep_until: float) -> None:
        """Return once it would survive a failover or a restart."""
        await self._store.save_member(_key(connection), share_id, keep_until)

    async def has(self, connection: str, share_id: str) -> bool:
        return await self._store.load_members(_key(connection), [share_id]) != [None]


def _key(connection: str) -> str:
    return make_key(connection, "revoked", "1")
