"""The base class of the locators, which find the addresses of Redis's primaries."""

from collections.abc import Iterable

from gateway.store.redis.topology.connection import Address, ServerInfo

# The primary of each cluster slot, or a single primary for all keys. None is the server in the URL.
Layout = list[Address | None]


class Locator:
    """Locates a single address. `SentinelLocator` and `ClusterLocator` override this."""

    follows_redirects = False

    async def locate(self) -> Layout:
        return [None]

    def primary_changed(self) -> bool:
        """Whether `locate` would now return another primary. This costs no round trip."""
        return False

    async def refresh(self, primaries: Iterable[ServerInfo]) -> None:
        """Learn of other nodes from the primaries' INFO, so that they are known in a failover."""

    def problems(self) -> list[str]:
        """Describe what is wrong with discovery, for `check` and the log."""
        return []

    async def close(self) -> None:
        pass
