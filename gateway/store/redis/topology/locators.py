"""Where the primaries are. Sentinel and Cluster each have a locator of their own."""

from collections.abc import Iterable

from gateway.store.redis.topology.wire import Address, Facts

Layout = list[Address | None]  # each slot's primary, or one for all. None is the URL's own server.


class Locator:
    """For one address, whatever may stand behind it."""

    follows_redirects = False

    async def locate(self) -> Layout:
        return [None]

    def has_news(self) -> bool:
        """Whether `locate` is known to have another answer by now."""
        return False

    async def review(self, primaries: Iterable[Facts]) -> None:
        """Learn from what the primaries say of themselves, while they are there to say it."""

    def troubles(self) -> list[str]:
        return []

    async def close(self) -> None:
        pass
