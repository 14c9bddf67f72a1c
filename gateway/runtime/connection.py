"""One configured vendor account, with everything that an operation needs to work on it."""

from collections.abc import AsyncIterator, Callable, Hashable, Iterable, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from adapters.contract import Adapter, Capabilities
from adapters.errors import Forbidden, InvalidRequest, Unsupported
from adapters.ids import Ref, foreign_id
from gateway.access.audit_log import log_parent
from gateway.access.scopes import ParentScope
from gateway.cache.download_hints import DownloadHints
from gateway.cache.metadata import Cache
from gateway.cache.recent_writes import RecentWrites, folders_down_to
from gateway.cache.revisions import Revisions
from gateway.limits.call_budget import CallBudget
from gateway.limits.concurrency import ConcurrencyLimit
from gateway.limits.low_priority import LowPriorityAdmission
from gateway.locks.named_locks import Locks
from gateway.locks.path_locks import PathLocks
from gateway.metrics import ConnectionMonitor
from gateway.runtime.event_feed import Feed
from gateway.store.contract import Store, make_key
from gateway.store.digests import digest
from gateway.store.outbox import Outbox
from gateway.transfer.antivirus.scanner import Scanner
from gateway.transfer.spool import Spool

K = TypeVar("K", bound=Hashable)
T = TypeVar("T")

LOCK_WAIT_SECONDS = 30
_MAX_MEMOIZED = 256


class Transfers(ConcurrencyLimit):
    """A connection's limit on concurrent transfers. A vendor that hangs fills only its own."""

    def __init__(self, limit: int, monitor: ConnectionMonitor) -> None:
        super().__init__(limit, "This connection")
        monitor.transfers.set_function(lambda: self.active)


@dataclass(frozen=True, eq=False)
class Connection:
    name: str
    vendor: str
    account: str  # a digest that changes if the name is given to another vendor account
    adapter: Adapter
    max_upload_size: int
    cache: Cache
    store: Store
    outbox: Outbox
    locks: Locks
    spool: Spool
    transfers: Transfers
    monitor: ConnectionMonitor
    tenant: str = ""  # a digest of the caller's vendor token; keeps different callers' data apart
    vendor_timeout: float = field(kw_only=True)
    path_locks: PathLocks = field(kw_only=True)
    revisions: Revisions = field(kw_only=True)
    budget: CallBudget = field(kw_only=True)
    recent_writes: RecentWrites | None = None  # set if the vendor's index may lag
    low_priority: LowPriorityAdmission = field(default_factory=LowPriorityAdmission)
    download_hints: DownloadHints = field(default_factory=DownloadHints)
    feed: Feed | None = None
    scanner: Scanner | None = None
    # These three are set only in a client's view of the connection.
    client: str | None = None
    scope: ParentScope | None = None
    client_transfers: ConcurrencyLimit | None = None
    _memoized: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def capabilities(self) -> Capabilities:
        return self.adapter.capabilities

    def memoize(self, parse: Callable[["Connection", K], T], query: K) -> T:
        """Cache a parsed query here, since a global cache would keep old connections alive."""
        parsed: T | None = self._memoized.get((parse, query))
        if parsed is None:
            if len(self._memoized) >= _MAX_MEMOIZED:
                self._memoized.clear()
            parsed = self._memoized[parse, query] = parse(self, query)
        return parsed

    def for_caller(self, vendor_token: str | None) -> "Connection":
        """Return a view that uses the caller's own vendor token, if this connection needs one."""
        if not self.capabilities.caller_auth:
            return self
        if not vendor_token:
            raise InvalidRequest(f"Connection {self.name} needs the header X-Vendor-Token.")
        return replace(
            self, adapter=self.adapter.for_caller(vendor_token), tenant=digest(vendor_token)
        )

    def parse_id(self, attachment_id: str) -> Ref:
        ref = Ref.from_id(attachment_id)
        self.adapter.check_ref(ref)
        if not self.in_scope(ref.parent):
            raise foreign_id()
        return ref

    def parse_parent(self, text: str) -> str:
        return self.authorize_parent(self.adapter.parse_parent(text))

    def authorize_parent(self, parent: str) -> str:
        """Write the parent to the audit log, and raise Forbidden if it is out of scope.

        Every parent that a caller names must pass through here.
        """
        log_parent(parent)
        if not self.in_scope(parent):
            raise Forbidden(f"`parent` is outside the `parents` of the client {self.client}.")
        return parent

    def in_scope(self, parent: str) -> bool:
        return self.scope is None or self.scope.contains(parent)

    def require(self, capable: bool, what: str) -> None:
        if not capable:
            raise Unsupported(f"Connection {self.name} ({self.vendor}) does not support {what}.")

    def lock(
        self, *subject: str, wait: float = LOCK_WAIT_SECONDS, need_store: bool = False
    ) -> AbstractAsyncContextManager[None]:
        key = make_key(self.name, "lock", digest(*subject))
        return self.locks.hold(key, wait=wait, need_store=need_store)

    @asynccontextmanager
    async def changing(self, *parents: str, whole_tree: bool = False) -> AsyncIterator[None]:
        """Invalidate the cache after a write, even after a failed one, which may have applied."""
        await self.store.replicas.before_write(self.name)
        try:
            yield
        finally:
            if whole_tree:
                await self.cache.forget_all()
            else:
                await self.cache.forget(self.scopes_touched(parents))

    def scopes_touched(self, parents: Iterable[str]) -> set[str]:
        """Return the parents whose cache entries a write to these parents makes stale."""
        if not self.capabilities.folders:
            return set(parents)
        # A write may also have created the folders above its parent.
        return {folder for parent in parents for folder in folders_down_to(parent)}


@contextmanager
def count_transfer(*connections: Connection) -> Iterator[None]:
    """Count one transfer against these connections, and against their client."""
    of_client = {each.client_transfers for each in connections if each.client_transfers}
    limits = (*of_client, *{each.transfers for each in connections})
    for limit in limits:
        limit.require_capacity()
    for limit in limits:
        limit.active += 1
    try:
        yield
    finally:
        for limit in limits:
            limit.active -= 1
