"""Builds a connection from its settings.

After a reload, the old and the new version of a connection run side by side for a while. What
they must share, such as the feed and the count of calls, comes from the resource pool.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Hashable
from contextlib import (
    AbstractAsyncContextManager,
    AsyncExitStack,
    asynccontextmanager,
    nullcontext,
)
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeVar

import msgspec

from adapters.contract import Adapter, Capabilities, Context
from adapters.errors import VendorReport
from adapters.sessions import SignIn
from adapters.settings import ConnectionSettings
from adapters.transport.client import Transport
from adapters.transport.network import Network
from adapters.transport.redaction import redact
from adapters.vendors import find_vendor
from gateway.cache.metadata import Cache
from gateway.cache.recent_folders import RecentFolders
from gateway.cache.recent_writes import RecentWrites
from gateway.cache.revisions import Revisions
from gateway.credentials.backoff import Backoff
from gateway.credentials.sessions import SessionKeeper, SessionState
from gateway.credentials.vault import Vault
from gateway.limits.call_budget import BudgetedPacer, CallBudget
from gateway.limits.low_priority import LowPriorityAdmission
from gateway.limits.vendor_rate_limit import SharedPacer
from gateway.locks.named_locks import Locks
from gateway.locks.path_locks import PathLocks, current_path_lock
from gateway.metrics import ConnectionMonitor, Metrics
from gateway.runtime.accounts import account_digest
from gateway.runtime.connection import LOCK_WAIT_SECONDS, Connection, Transfers
from gateway.runtime.event_feed import Feed
from gateway.runtime.pool import ResourcePool
from gateway.settings import Settings
from gateway.settings.events import EventSettings
from gateway.settings.file import SettingsError
from gateway.store.contract import Store
from gateway.store.digests import digest
from gateway.store.outbox import Outbox
from gateway.supervisor import Supervisor
from gateway.transfer.antivirus.scanner import Scanner
from gateway.transfer.content import Chunks, Spooled, spooled
from gateway.transfer.spool import Spool

T = TypeVar("T")


@dataclass
class ConnectionFactory:
    settings: Settings  # from start-up, so read only the settings that a reload cannot change
    store: Store
    locks: Locks
    outbox: Outbox
    spool: Spool
    metrics: Metrics
    supervisor: Supervisor
    heed_backoff: bool
    stopping: asyncio.Event
    _pool: ResourcePool = field(default_factory=ResourcePool)

    @asynccontextmanager
    async def open(
        self, name: str, config: ConnectionSettings, network: Network
    ) -> AsyncIterator[Connection]:
        async with AsyncExitStack() as stack:
            yield await self._build(stack, name, config, network)

    async def _build(
        self, stack: AsyncExitStack, name: str, config: ConnectionSettings, network: Network
    ) -> Connection:
        async def shared(key: Hashable, make: Callable[[], T]) -> T:
            return await self._pool.acquire(stack, key, lambda: nullcontext(make()))

        settings, store = self.settings, self.store
        tasks = self.supervisor.child(connection=name)
        stack.push_async_callback(tasks.stop)
        server, account = (
            digest(config.vendor, config.urls()),
            digest(config.vendor, config.account())[:8],
        )
        credentials = (config.vendor, config.secrets(), config.account())
        vault = await shared(("vault", credentials), partial(Vault, store, config))
        session_state = await shared(("session", credentials), SessionState)
        monitor = await shared(
            ("monitor", name, vault), partial(ConnectionMonitor, self.metrics, name, store.now)
        )
        spool = await shared(("spool", name), self.spool.share)
        # Locks are also taken by name, so that they hold while new credentials are rolled out.
        path_locks = PathLocks(store, server, (account_digest(config), name), self.supervisor)
        budget = await self._pool.acquire(
            stack, ("budget", name), partial(self._budget, name, config)
        )
        transfers = await self._pool.acquire(
            stack, ("transfers", name), partial(self._transfers, name, monitor)
        )
        pacer = SharedPacer(store, name, config.rate_limit, settings.rate_limit_wait)
        transport = Transport(config, network, BudgetedPacer(pacer, budget), monitor)
        stack.push_async_callback(transport.close)

        def keep_sessions(sign_in: SignIn) -> SessionKeeper:
            def backoff() -> Backoff:
                return Backoff(store, vault.key("backoff"), enforced=self.heed_backoff)

            keeper = SessionKeeper(
                sign_in, vault, self.locks, backoff, monitor, tasks, session_state
            )
            stack.push_async_callback(keeper.close, hurry=self.stopping)
            return keeper

        on_server = await shared(("recent writes", server), list[RecentWrites])
        opener = partial(self._recent_writes, name, on_server)
        recent = await self._pool.acquire(stack, ("recent writes", server, name), opener)
        context = Context(
            name,
            transport,
            keep_sessions,
            partial(_spooled_under_lock, spool),
            partial(_exclusive_step, path_locks),
            RecentFolders(recent),
        )
        adapter = _make_adapter(config, context)
        fingerprint = partial(vault.fingerprint, msgspec.json.encode(config, enc_hook=int))
        cache = Cache(store, settings.cache, name, fingerprint, monitor)
        stack.push_async_callback(cache.close)
        feed = None
        # With caller auth, one feed would mix the events of different applicants.
        if settings.events is not None and not adapter.capabilities.caller_auth:
            open_feed = partial(self._feed, name, account, settings.events)
            feed = await self._pool.acquire(stack, ("feed", name, account), open_feed)
        return Connection(
            name=name,
            vendor=config.vendor,
            account=account,
            adapter=adapter,
            max_upload_size=int(config.max_upload_size or settings.max_upload_size),
            vendor_timeout=config.timeout,
            cache=cache,
            store=store,
            outbox=self.outbox,
            locks=self.locks,
            spool=spool,
            transfers=transfers,
            monitor=monitor,
            path_locks=path_locks,
            revisions=Revisions(store, name),
            budget=budget,
            recent_writes=recent if adapter.index_may_lag else None,
            low_priority=LowPriorityAdmission(
                config.rate_limit, settings.rate_limit_wait, pacer.backlog
            ),
            feed=feed,
            scanner=self._scanner if config.scan else None,
        )

    @cached_property
    def _scanner(self) -> Scanner | None:
        return Scanner(self.settings, self.metrics) if self.settings.clamd else None

    @asynccontextmanager
    async def _budget(self, name: str, config: ConnectionSettings) -> AsyncIterator[CallBudget]:
        tasks = self.supervisor.child(connection=name)
        persistent = self.settings.reload_interval is not None  # a reload may set a limit

        def count(client: str) -> None:
            self.metrics.client_calls.labels(name, client).inc()

        budget = CallBudget(
            self.store, name, config.monthly_calls, tasks, count, persistent=persistent
        )
        self.metrics.month_calls.labels(name).set_function(lambda: budget.calls)
        try:
            yield budget
        finally:
            self.metrics.month_calls.remove(name)
            await budget.close()
            await tasks.stop()

    @asynccontextmanager
    async def _transfers(self, name: str, monitor: ConnectionMonitor) -> AsyncIterator[Transfers]:
        try:
            yield Transfers(self.settings.max_transfers, monitor)
        finally:
            self.metrics.transfers.remove(name)

    @asynccontextmanager
    async def _recent_writes(
        self, name: str, on_server: list[RecentWrites]
    ) -> AsyncIterator[RecentWrites]:
        recent = RecentWrites(self.store, self.outbox, name, on_server)
        try:
            yield recent
        finally:
            on_server.remove(recent)

    @asynccontextmanager
    async def _feed(self, name: str, account: str, events: EventSettings) -> AsyncIterator[Feed]:
        feed = Feed(self.store, events, name, account, self.metrics, self.supervisor)
        try:
            yield feed
        finally:
            await feed.close()


def _make_adapter(config: ConnectionSettings, context: Context) -> Adapter:
    try:
        adapter = find_vendor(config.vendor)[1].adapter(config, context)
        if not isinstance(adapter.capabilities, Capabilities):
            raise TypeError("`capabilities` is not an adapters.contract.Capabilities")
    except Exception as error:  # an adapter from another package may raise anything
        cause = VendorReport(0, f"{type(error).__name__}: {error}")
        redact(cause, config.secrets())
        raise SettingsError(
            f"connections.{context.connection}: the adapter of the vendor `{config.vendor}` cannot "
            f"start: {cause.message}"
        ) from None
    return adapter


@asynccontextmanager
async def _spooled_under_lock(spool: Spool, source: Chunks) -> AsyncIterator[Spooled]:
    """Spool content that an adapter sends back, and confirm the path lock before its last chunk.

    If the lock has expired, the content could undo another write.
    """
    async with spooled(spool, source) as content:
        if path_lock := current_path_lock.get(None):
            content.last_chunk_checks.append(path_lock.confirm)
        yield content


def _exclusive_step(path_locks: PathLocks, name: str) -> AbstractAsyncContextManager[object]:
    """Lock a step by name. The name must not look like a path, whose lock the request holds."""
    return path_locks.hold("\0step " + name.replace("/", "\0"), wait=LOCK_WAIT_SECONDS)
