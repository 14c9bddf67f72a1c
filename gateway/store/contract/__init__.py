"""The interface of the store. Code above `store/` depends on nothing else of a back end."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

from adapters.errors import Unavailable
from gateway.store.contract.journal import Journal
from gateway.store.contract.lock_queue import LockQueue
from gateway.store.contract.replicas import Replicas

_KEY_VERSION = "v1"

Counts = Mapping[str, int]
TOTAL = ""  # the name of the sum in `Counts`

StoreState = Literal["unknown", "up", "degraded", "down", "not_configured"]
Edit = Callable[[bytes], bytes]  # returns the new value; an empty result deletes the key
Additions = Sequence[tuple[Sequence[str], bytes]]  # pairs of the sets' keys and one member for them


class StoreUnavailable(Unavailable):
    """The store is down, or has refused the operation."""


class UnconfirmedWriteError(StoreUnavailable):
    """The write was applied, but no replica of Redis has it, so a failover may undo it."""


class Diagnosis(NamedTuple):
    """The result of the store's self-test, as the `check` command prints it."""

    verdict: Literal["ok", "warn", "FAIL"]
    subject: str
    text: str


def make_key(group: str, *parts: str) -> str:
    """Build a key. One call may use only keys of one group, which share a Redis hash tag."""
    return ":".join((f"attachment-gateway:{_KEY_VERSION}:{{{group}}}", *parts))


class SharedCounter(Protocol):
    """Named counts that all replicas add to: `TOTAL`, and the parts that it is made of."""

    async def add(self, known: Counts, spent: Counts, ceilings: Counts) -> tuple[Counts, bool]:
        """Add `spent`. Then, if every count in `ceilings` is below its ceiling, add one to each.

        Return all counts, and whether one was added. `known` holds the counts as this replica last
        saw them, and restores any that the store has lost.
        """

    async def save(self) -> None:
        """Persist the counts, in a back end whose `add` does not do so."""


class ExpiringSets(Protocol):
    """Sets whose members expire one by one."""

    async def add(self, additions: Additions) -> None:
        """Add members. This replica sees them even if the call raises."""

    async def remove(self, additions: Additions) -> None:
        """Undo `add`."""

    async def members(self, keys: Sequence[str], *, need_store: bool) -> list[bytes]:
        """Return the members of these sets, oldest first.

        While the store is down, raise if `need_store` is set, and otherwise return only the members
        that this replica added.
        """


class DurableValue(Protocol):
    """A value that survives restarts and changes only by compare-and-set. Empty means absent."""

    async def read(self) -> bytes: ...

    async def replace(self, expected: bytes, value: bytes) -> bool:
        """Store `value` if the old value is `expected`. Return whether `value` is now stored."""


class Store(Protocol):
    """Shared state. Every coroutine may raise StoreUnavailable, and none waits long to do so.

    The writer chooses how a value is kept. An `evictable` value may be refused or dropped when
    memory is short. Any other value is kept until it expires, and its write returns only once it
    would survive a failover. `durable=False` skips that wait, which suits a lock.

    Concurrent calls share a round trip. Among them, writes of small values to one group are applied
    in the order in which they were started.
    """

    @property
    def state(self) -> StoreState:
        """The state of Redis, as the health probes report it."""

    @property
    def available(self) -> bool: ...

    @property
    def writable(self) -> bool:
        """False while the store is down, and also while it answers but refuses writes."""

    @property
    def low_on_memory(self) -> bool:
        """Whether the remaining memory must be kept for tokens and idempotency records."""

    @property
    def checked(self) -> bool:
        """Whether `available` has been tested. Until then it is only assumed to be true."""

    @property
    def replicas(self) -> Replicas: ...

    @property
    def fallback(self) -> "Store":
        """A store in this process's memory, which serves while this one is down."""

    async def recovers_soon(self) -> bool:
        """Return whether the store is available. Early in an outage, wait briefly for its end."""

    def now(self) -> float:
        """Return the Unix time on the clock that all replicas share, without a round trip."""

    # Values that expire

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        """Read keys of one group atomically."""

    async def put(
        self, key: str, value: bytes, ttl: float, *, evictable: bool, durable: bool = True
    ) -> None: ...

    async def claim(
        self, key: str, value: bytes, ttl: float, *, evictable: bool, durable: bool = True
    ) -> bytes:
        """Set the key if it is absent, or extend it if it has this value. Return its value."""

    async def renew(self, key: str, value: bytes, ttl: float) -> bool:
        """Extend the key if it still has this value, and return whether it had."""

    async def release(self, key: str, value: bytes) -> None:
        """Delete the key if it has this value."""

    async def swap(self, key: str, expected: bytes, value: bytes, ttl: float) -> bool:
        """Set an evictable key if it holds `expected`, or else delete it. Return True if set."""

    async def compare_and_set(self, key: str, expected: bytes, value: bytes, ttl: float) -> bool:
        """Set a durable key if it holds `expected`, and return whether it now holds `value`.

        The empty value stands for an absent key.
        """

    async def delete(self, keys: Sequence[str]) -> None: ...

    # Values that survive a restart

    async def load(self, key: str) -> bytes | None: ...

    async def save(self, key: str, value: bytes) -> None: ...

    async def save_member(self, key: str, name: str, until: float) -> None:
        """Add a name to a set, which keeps the name at least until the Unix time `until`."""

    async def load_members(self, key: str, names: Sequence[str]) -> list[float | None]:
        """Return the `until` of each name, or None for a name that is not in the set."""

    def durable_value(self, group: str, name: str, until: float) -> DurableValue:
        """Return a value that is kept for at least a day past the Unix time `until`.

        `name` must be a digest, and must always be passed with the same `until`.
        """

    # Erasure, which is rare enough that it may scan all keys

    async def require_rewrite(self) -> None:
        """Raise an error that names the cause if values and journals cannot be rewritten."""

    async def rewrite(self, prefix: str, edit: Edit) -> None:
        """Edit each expiring value whose key starts with `prefix`. No lifetime is shortened."""

    async def rewrite_durable_values(self, group: str, edit: Edit) -> None:
        """Edit the group's durable values. `edit` may also receive those of other groups."""

    # Coordination

    async def reserve(self, key: str, interval: float, max_wait: float) -> float:
        """Schedule calls `interval` apart, and return the seconds until the next free start.

        That start is reserved only if the wait is at most `max_wait`.
        """

    def counter(self, key: str, ttl: float) -> SharedCounter: ...

    def expiring_sets(self, ttl: float) -> ExpiringSets: ...

    def lock_queue(self, key: str, lease: float) -> LockQueue: ...

    def journal(self, key: str, retention: float, max_bytes: int) -> Journal: ...

    async def diagnose(self, *, journals: bool) -> Diagnosis:
        """Test the store for `check`, without raising. `journals` says whether any is in use."""

    async def close(self) -> None: ...
