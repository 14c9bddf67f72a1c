"""What the service needs of shared state."""

from collections.abc import Sequence
from typing import Protocol

from adapters.errors import Unavailable

_KEY_VERSION = "v1"


class StoreUnavailable(Unavailable):
    pass


class Unconfirmed(StoreUnavailable):
    """The write was applied, but no replica has it, so a failover may undo it."""


def make_key(group: str, *parts: str) -> str:
    """Keys of one group share a Redis hash tag, and only they may be used together."""
    return ":".join((f"attachment-gateway:{_KEY_VERSION}:{{{group}}}", *parts))


class Store(Protocol):
    """Every method may raise StoreUnavailable, and none waits long to do so."""

    @property
    def available(self) -> bool: ...

    @property
    def writable(self) -> bool:
        """False while it is down, and also while it answers but refuses writes."""

    @property
    def crowded(self) -> bool:
        """Whether the room that is left must be kept for tokens and idempotency records."""

    @property
    def checked(self) -> bool:
        """Whether `available` is known, and not just assumed at the start."""

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        """Read keys that expire, all at one instant."""

    async def put(self, key: str, value: bytes, ttl: float, *, evictable: bool = True) -> None:
        """What is `evictable` may be refused or dropped for room. The rest outlasts a failover."""

    async def claim(self, key: str, value: bytes, ttl: float, *, evictable: bool = True) -> bytes:
        """Set the key, or extend it if it has this value already. Return the value it holds."""

    async def release(self, key: str, value: bytes) -> None:
        """Delete the key if it has this value."""

    async def swap(self, key: str, expected: bytes, value: bytes, ttl: float) -> bool:
        """Set the key if it holds `expected`, and delete it otherwise. True if it was set."""

    async def delete(self, keys: Sequence[str]) -> None: ...

    async def reserve(self, key: str, interval: float, max_wait: float) -> float:
        """Seconds until the next free slot, which is taken if that is at most `max_wait`."""

    async def load(self, key: str) -> bytes | None:
        """Read what `save` stored."""

    async def save(self, key: str, value: bytes) -> None:
        """Store for good, across restarts."""

    async def close(self) -> None: ...
