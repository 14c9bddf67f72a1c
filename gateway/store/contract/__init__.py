"""What the gateway needs of shared state. Code above the store knows nothing else of it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

from adapters.errors import Unavailable
from gateway.store.contract.journal import Journal
from gateway.store.contract.lock_queue import LockQueue
from gateway.store.contract.replicas import Replicas

_KEY_VERSION = "v1"

Counts = Mapping[str, int]
TOTAL = ""

State = Literal["unknown", "up", "degraded", "down", "not_configured"]
Edit = Callable[[bytes], bytes]  # gives the new value; the empty one deletes the key
Additions = Sequence[tuple[Sequence[str], bytes]]  # each member, after the keys that get it


class StoreUnavailable(Unavailable):
    pass


class Unconfirmed(StoreUnavailable):
    """The write was applied, but no replica of Redis has it, so a failover may undo it."""


class Diagnosis(NamedTuple):
    verdict: Literal["ok", "warn", "FAIL"]
    subject: str
    text: str


def make_key(group: str, *parts: str) -> str:
    """Keys of one group share a Redis hash tag, and only they may be used together."""
    return ":".join((f"attachment-gateway:{_KEY_VERSION}:{{{group}}}", *parts))


class Counter(Protocol):
    """Named counts that all replicas add to: `TOTAL`, and the parts that it is made of."""

    async def add(self, known: Counts, spent: Counts, ceilings: Counts) -> tuple[Counts, bool]:
        """Add `spent`. Then, if each count in `ceilings` is below it, add one to each of those.

        Returns all counts, and whether that one was added. `known` holds the counts as last seen,
        which restores those that the store has lost.
        """

    async def save(self) -> None:
        """Make the counts outlast a restart, where `add` has not done so already."""


class ExpiringSets(Protocol):
    """Sets whose members expire one by one."""

    async def add(self, additions: Additions) -> None:
        """This replica sees the members even if it raises."""

    async def remove(self, additions: Additions) -> None:
        """Undo `add`."""

    async def members(self, keys: Sequence[str], *, need_store: bool) -> list[bytes]:
        """Oldest first. While the store is down, raise or give this replica's own."""


class DurableValue(Protocol):
    """A value that outlasts restarts, and changes only by compare-and-set. Empty means absent."""

    async def read(self) -> bytes: ...

    async def replace(self, expected: bytes, value: bytes) -> bool:
        """Return whether it now holds `value`."""


class Store(Protocol):
    """Every coroutine may raise StoreUnavailable, and none waits long to do so.

    The writer says how a value is kept. An `evictable` one may be refused or dropped when memory
    is short. Any other is kept until it expires, and the write returns once it would outlast a
    failover, unless it is not `durable`, as suits a lock.

    Calls that are started side by side share a round trip. Of those, writes of small values to
    one group are applied in the order of their start.
    """

    @property
    def state(self) -> State:
        """That of Redis, for the probes."""

    @property
    def available(self) -> bool: ...

    @property
    def writable(self) -> bool:
        """False while it is down, and also while it answers but refuses writes."""

    @property
    def low_on_memory(self) -> bool:
        """Whether the memory that is left must be kept for tokens and idempotency records."""

    @property
    def checked(self) -> bool:
        """Whether `available` is known, and not just assumed at the start."""

    @property
    def replicas(self) -> Replicas: ...

    @property
    def fallback(self) -> "Store":
        """A store in this process's memory, which serves while this one is down."""

    def now(self) -> float:
        """The Unix time on the clock that all replicas share. It costs no round trip."""

    # Values that expire

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        """Read keys of one group, all at one instant."""

    async def put(
        self, key: str, value: bytes, ttl: float, *, evictable: bool, durable: bool = True
    ) -> None: ...

    async def claim(
        self, key: str, value: bytes, ttl: float, *, evictable: bool, durable: bool = True
    ) -> bytes:
        """Set the key, or extend it if it has this value already. Return the value it holds."""

    async def renew(self, key: str, value: bytes, ttl: float) -> bool:
        """Extend the key only if it still has this value, and return whether it had."""

    async def release(self, key: str, value: bytes) -> None:
        """Delete the key if it has this value."""

    async def swap(self, key: str, expected: bytes, value: bytes, ttl: float) -> bool:
        """Set an evictable key if it holds `expected`, and delete it otherwise. True if set."""

    async def compare_and_set(self, key: str, expected: bytes, value: bytes, ttl: float) -> bool:
        """Set a durable key if it holds `expected`, and return whether it now holds `value`.

        The empty value stands for an absent key.
        """

    async def delete(self, keys: Sequence[str]) -> None: ...

    # Values that outlast a restart

    async def load(self, key: str) -> bytes | None: ...

    async def save(self, key: str, value: bytes) -> None: ...

    async def save_member(self, key: str, name: str, until: float) -> None:
        """Add a name to a set, which keeps it at least until that time."""

    async def load_members(self, key: str, names: Sequence[str]) -> list[float | None]:
        """The `until` of each name, or None where the set lacks it."""

    def durable_value(self, group: str, name: str, until: float) -> DurableValue:
        """`name` is a digest, and always comes with the same `until`. It is kept a day longer."""

    # Erasure, which is rare enough to search

    async def require_rewrite(self) -> None:
        """Raise, and name the cause, if values and journals cannot be rewritten."""

    async def rewrite(self, prefix: str, edit: Edit) -> None:
        """Edit each expiring value whose key begins so, and keep it at least as long."""

    async def rewrite_durable_values(self, group: str, edit: Edit) -> None:
        """Edit the group's durable values. `edit` may be shown those of other groups too."""

    # Coordination

    async def reserve(self, key: str, interval: float, max_wait: float) -> float:
        """Space starts `interval` apart: return the seconds until the next free one.

        That start is reserved only if the wait is at most `max_wait`.
        """

    def counter(self, key: str, ttl: float) -> Counter: ...

    def expiring_sets(self, ttl: float) -> ExpiringSets: ...

    def lock_queue(self, key: str, lease: float) -> LockQueue: ...

    def journal(self, key: str, retention: float, max_bytes: int) -> Journal: ...

    async def diagnose(self, *, journals: bool) -> Diagnosis:
        """Try the store, for `check`. `journals` says whether any is in use. Never raises."""

    async def close(self) -> None: ...
