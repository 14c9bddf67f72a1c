"""Builds the store and the connections from the settings, and closes them again."""

from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial

import msgspec

from adapters.contract import Adapter, Capabilities, Context
from adapters.errors import VendorReport
from adapters.sessions import SignIn
from adapters.settings import ConnectionSettings
from adapters.transport.client import Transport
from adapters.transport.network import Network
from adapters.transport.redaction import redact
from adapters.vendors import find_vendor
from gateway.access.signed_urls import open_signer
from gateway.cache.epochs import reset_keys_of
from gateway.cache.metadata import Cache
from gateway.cache.recent_writes import RecentWrites
from gateway.cache.revisions import Revisions
from gateway.credentials.backoff import Backoff
from gateway.credentials.sessions import SessionKeeper
from gateway.credentials.vault import Vault
from gateway.events.background import check_watches, delivering, watching
from gateway.limits.call_budget import Budget, BudgetedPacer
from gateway.limits.low_priority import LowPriorityAdmission
from gateway.limits.vendor_rate_limit import SharedPacer
from gateway.locks.named_locks import Locks
from gateway.locks.path_locks import PathLocks, current_path_lock
from gateway.metrics import ConnectionMonitor, Metrics
from gateway.runtime.connection import WAIT_SECONDS, Connection, Transfers
from gateway.runtime.event_feed import Feed
from gateway.runtime.gateway import Gateway
from gateway.settings import Settings
from gateway.settings.file import SettingsError
from gateway.store.contract import Store
from gateway.store.digests import digest
from gateway.store.opening import open_store
from gateway.store.outbox import Outbox
from gateway.supervisor import Supervisor, stop_task
from gateway.transfer.antivirus.scanner import Scanner
from gateway.transfer.content import Chunks, Spooled, spooled
from gateway.transfer.spool import Spool
from gateway.transfer.tus.directory import UploadDirectory


@asynccontextmanager
async def open_gateway(
    settings: Settings,
    proxies: Mapping[str, str],
    *,
    heed_backoff: bool = True,
    background: bool = True,
) -> AsyncIterator[Gateway]:
    """Nothing is contacted here, so the gateway starts whatever is down."""
    async with AsyncExitStack() as stack:
        metrics = Metrics()
        supervisor = Supervisor(lambda task: metrics.task_crashes.labels(task).inc())
        stack.push_async_callback(supervisor.stop)
        reset_keys = [key for name in settings.connections for key in reset_keys_of(name)]
        store = open_store(settings, reset_keys, supervisor)
        stack.push_async_callback(store.close)
        parts = _SharedParts(
            settings,
            store,
            Locks(store),
            Spool(settings.spool_dir, settings.max_spool_size, len(settings.connections)),
            Network(settings.ca_file, proxies),
            stack,
            heed_backoff,
            metrics,
            supervisor,
            Outbox(supervisor, metrics.store_writes_lost.inc),
        )
        stack.push_async_callback(parts.outbox.close)
        parts.metrics.spool_bytes.set_function(lambda: parts.spool.reserved)
        parts.spool.on_refusal = parts.metrics.spool_refusals.inc
        parts.metrics.store_up.set_function(lambda: store.writable)
        gateway = Gateway(
            settings=settings,
            connections={
                name: parts.connect(name, own) for name, own in settings.connections.items()
            },
            store=store,
            spool=parts.spool,
            metrics=parts.metrics,
            signer=open_signer(settings),
            supervisor=supervisor,
        )
        check_watches(gateway)
        for name, own in settings.issuers.items():
            from gateway.access.tokens import open_issuer

            network = Network(own.ca_file or settings.ca_file, proxies)
            issuer = open_issuer(name, own, network, supervisor if background else None)
            gateway.issuers[name] = await stack.enter_async_context(issuer)
        if settings.upload_dir is not None:
            gateway.upload_directory = UploadDirectory(settings, metrics)
            stack.push_async_callback(gateway.upload_directory.close)
        if background:
            if gateway.upload_directory is not None:
                sweeper = supervisor.start("upload_sweep", gateway.upload_directory.keep_sweeping)
                stack.push_async_callback(stop_task, sweeper)
            for name in settings.connections:
                await stack.enter_async_context(watching(gateway, name))
            for name in settings.webhooks:
                await stack.enter_async_context(delivering(gateway, name, parts.network))
        yield gateway


@dataclass
class _SharedParts:
    settings: Settings
    store: Store
    locks: Locks
    spool: Spool
    network: Network
    stack: AsyncExitStack
    heed_backoff: bool
    metrics: Metrics
    supervisor: Supervisor
    outbox: Outbox
    path_locks: dict[str, PathLocks] = field(default_factory=dict)
    recent: dict[str, list[RecentWrites]] = field(default_factory=dict)

    def connect(self, name: str, own: ConnectionSettings) -> Connection:
        tasks = self.supervisor.child(connection=name)
        self.stack.push_async_callback(tasks.stop)
        monitor = ConnectionMonitor(self.metrics, name)
        vault = Vault(self.store, own)
        pacer = SharedPacer(self.store, name, own.rate_limit, self.settings.rate_limit_wait)
        budget = self._budget(name, own.monthly_calls, tasks)
        transport = Transport(own, self.network, BudgetedPacer(pacer, budget), monitor)
        self.stack.push_async_callback(transport.close)

        def keep_sessions(sign_in: SignIn) -> SessionKeeper:
            def backoff() -> Backoff:
                return Backoff(self.store, vault.key("backoff"), enforced=self.heed_backoff)

            keeper = SessionKeeper(sign_in, vault, self.locks, backoff, monitor, tasks)
            self.stack.push_async_callback(keeper.close)
            return keeper

        spool = self.spool.share()
        server = digest(own.vendor, own.urls())
        path_locks = self.path_locks.setdefault(server, PathLocks(self.store, server))
        context = Context(
            name,
            transport,
            keep_sessions,
            partial(_spooled_under_lock, spool),
            partial(_alone, path_locks),
        )
        adapter = _make_adapter(own, context)
        fingerprint = partial(vault.fingerprint, msgspec.json.encode(own, enc_hook=int))
        cache = Cache(self.store, self.settings.cache, name, fingerprint, monitor)
        self.stack.push_async_callback(cache.close)
        account = digest(own.vendor, own.account())[:8]
        return Connection(
            name=name,
            vendor=own.vendor,
            account=account,
            adapter=adapter,
            max_upload_size=int(own.max_upload_size or self.settings.max_upload_size),
            vendor_timeout=own.timeout,
            cache=cache,
            store=self.store,
            outbox=self.outbox,
            locks=self.locks,
            spool=spool,
            transfers=Transfers(self.settings.max_transfers, monitor),
            monitor=monitor,
            path_locks=path_locks,
            revisions=Revisions(self.store, name),
            budget=budget,
            recent=self._recent_writes(name, server) if adapter.index_may_lag else None,
            low_priority=LowPriorityAdmission(
                own.rate_limit, self.settings.rate_limit_wait, pacer.backlog
            ),
            # Applicants' events would mix in one feed.
            feed=None if adapter.capabilities.caller_auth else self._feed(name, account),
            scanner=self._scanner if own.scan else None,
        )

    def _recent_writes(self, name: str, server: str) -> RecentWrites:
        return RecentWrites(self.store, self.outbox, name, self.recent.setdefault(server, []))

    def _budget(self, name: str, limit: int | None, tasks: Supervisor) -> Budget:
        budget = Budget(self.store, name, limit, tasks)
        self.stack.push_async_callback(budget.close)
        self.metrics.month_calls.labels(name).set_function(lambda: budget.calls)
        if limit is not None:
            self.metrics.month_budget.labels(name).set(limit)
        return budget

    @cached_property
    def _scanner(self) -> Scanner | None:
        return Scanner(self.settings, self.metrics) if self.settings.clamd else None

    def _feed(self, name: str, account: str) -> Feed | None:
        if self.settings.events is None:
            return None
        feed = Feed(self.store, self.settings.events, name, account, self.metrics)
        self.stack.push_async_callback(feed.close)
        return feed


def _make_adapter(own: ConnectionSettings, context: Context) -> Adapter:
    try:
        adapter = find_vendor(own.vendor)[1].adapter(own, context)
        if not isinstance(adapter.capabilities, Capabilities):
            raise TypeError("`capabilities` is not an adapters.contract.Capabilities")
    except Exception as error:  # it may come from another package
        cause = VendorReport(0, f"{type(error).__name__}: {error}")
        redact(cause, own.secrets())
        raise SettingsError(
            f"connections.{context.connection}: the adapter of the vendor `{own.vendor}` cannot "
            f"start: {cause.message}"
        ) from None
    return adapter


@asynccontextmanager
async def _spooled_under_lock(spool: Spool, source: Chunks) -> AsyncIterator[Spooled]:
    """Content that an adapter reads and sends back could undo a write that came in between."""
    async with spooled(spool, source) as content:
        if turn := current_path_lock.get(None):
            content.gates.append(turn.confirm)
        yield content


def _alone(path_locks: PathLocks, name: str) -> AbstractAsyncContextManager[object]:
    """Apart from the paths of writes, one of which the step's own request holds."""
    return path_locks.hold("\0step " + name.replace("/", "\0"), wait=WAIT_SECONDS)
