"""One named vendor account, with all that the operations need to work on it."""

from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager
from dataclasses import dataclass, replace

from adapters.contract import Adapter, Capabilities
from adapters.errors import InvalidRequest, Unavailable, Unsupported
from adapters.ids import Ref
from gateway.metrics import ConnectionMonitor
from gateway.state.cache import Cache
from gateway.state.digests import digest
from gateway.state.locks import Locks
from gateway.store.contract import Store, make_key
from gateway.store.outbox import Outbox
from gateway.transfer.spool import Spool

_LOCK_WAIT_SECONDS = 30


class Transfers:
    """Counted by connection, so that a vendor that hangs cannot take the others' places."""

    def __init__(self, limit: int, monitor: ConnectionMonitor) -> None:
        self.active = 0
        self._limit = limit
        monitor.transfers.set_function(lambda: self.active)

    @contextmanager
    def place(self) -> Iterator[None]:
        if self.active >= self._limit:
            detail = f"This connection already has {self._limit} transfers, its `max_transfers`."
            raise Unavailable(detail, retry_after=1)
        self.active += 1
        try:
            yield
        finally:
            self.active -= 1


@dataclass(frozen=True, eq=False)
class Connection:
    name: str
    vendor: str
    account: str  # tells this vendor account from another that is later given the same name
    adapter: Adapter
    max_upload_size: int
    cache: Cache
    store: Store
    outbox: Outbox
    locks: Locks
    spool: Spool
    transfers: Transfers
    monitor: ConnectionMonitor
    tenant: str = ""  # keeps apart what different callers' vendor tokens can see

    @property
    def capabilities(self) -> Capabilities:
        return self.adapter.capabilities

    def for_caller(self, vendor_token: str | None) -> "Connection":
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
        return ref

    def require(self, capable: bool, what: str) -> None:
        if not capable:
            raise Unsupported(f"Connection {self.name} ({self.vendor}) does not support {what}.")

    def lock(
        self, *subject: str, wait: float = _LOCK_WAIT_SECONDS, need_store: bool = False
    ) -> AbstractAsyncContextManager[None]:
        key = make_key(self.name, "lock", digest(*subject))
        return self.locks.hold(key, wait=wait, need_store=need_store)

    @asynccontextmanager
    async def changing(self, *parents: str, whole_tree: bool = False) -> AsyncIterator[None]:
        """Drop cached replies after a write. A failed one counts too: it may have been applied."""
        try:
            yield
        finally:
            if whole_tree:
                await self.cache.forget_all()
            else:
                await self.cache.forget({scope for p in parents for scope in self._touched(p)})

    def _touched(self, parent: str) -> list[str]:
        if not self.capabilities.folders:
            return [parent]
        # A write may also have made the folders above.
        return [parent[: end + 1] for end, letter in enumerate(parent) if letter == "/"]
