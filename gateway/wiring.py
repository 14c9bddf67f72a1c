"""Builds the store and the connections from the settings, and closes them again."""

from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import msgspec

from adapters.contract import Context
from adapters.sessions import SignIn
from adapters.settings import ConnectionSettings
from adapters.transport.client import Transport
from adapters.transport.network import Network
from adapters.vendors import VENDORS
from gateway.access.signing import Signer
from gateway.metrics import ConnectionMonitor, Metrics
from gateway.runtime.connection import Connection, Transfers
from gateway.runtime.gateway import Gateway
from gateway.settings import Settings
from gateway.settings_file import SettingsError
from gateway.state.backoff import Backoff
from gateway.state.cache import Cache, epoch_key
from gateway.state.digests import digest
from gateway.state.locks import Locks
from gateway.state.pacing import SharedPacer
from gateway.state.sessions import SessionKeeper
from gateway.state.vault import Vault
from gateway.store.contract import Store
from gateway.store.memory import MemoryStore
from gateway.store.outbox import Outbox
from gateway.store.redis import RedisStore
from gateway.transfer.content import spooled
from gateway.transfer.spool import Spool


@asynccontextmanager
async def open_gateway(
    settings: Settings, proxies: Mapping[str, str], *, heed_backoff: bool = True
) -> AsyncIterator[Gateway]:
    """Nothing is contacted here, so the gateway starts whatever is down."""
    async with AsyncExitStack() as stack:
        store = _open_store(settings)
        stack.push_async_callback(store.close)
        parts = _SharedParts(
            settings,
            store,
            Locks(store),
            Spool(settings.spool_dir, settings.max_spool_size),
            Network(settings.ca_file, proxies),
            stack,
            heed_backoff,
        )
        stack.push_async_callback(parts.outbox.close)
        parts.metrics.spool_bytes.set_function(lambda: parts.spool.reserved)
        parts.metrics.store_up.set_function(lambda: store.available)
        yield Gateway(
            settings=settings,
            connections={
                name: parts.connect(name, own) for name, own in settings.connections.items()
            },
            store=store,
            spool=parts.spool,
            metrics=parts.metrics,
            signer=Signer(settings.signing_key) if settings.signing_key else None,
        )


def _open_store(settings: Settings) -> Store:
    if settings.redis_url is None:
        return MemoryStore(Path(settings.state_dir), settings.cache.max_size)
    epochs = [epoch_key(name) for name in settings.connections]
    try:
        return RedisStore(settings.redis_url, settings.redis_timeout, settings.ca_file, epochs)
    except (TypeError, ValueError):
        raise SettingsError("`redis_url` has an unknown or bad option after its `?`.") from None


@dataclass
class _SharedParts:
    settings: Settings
    store: Store
    locks: Locks
    spool: Spool
    network: Network
    stack: AsyncExitStack
    heed_backoff: bool
    metrics: Metrics = field(default_factory=Metrics)
    outbox: Outbox = field(default_factory=Outbox)

    def connect(self, name: str, own: ConnectionSettings) -> Connection:
        monitor = ConnectionMonitor(self.metrics, name)
        vault = Vault(self.store, own)
        pacer = SharedPacer(self.store, name, own.rate_limit, self.settings.rate_limit_wait)
        transport = Transport(own, self.network, pacer, monitor)
        self.stack.push_async_callback(transport.close)

        def keep_sessions(sign_in: SignIn) -> SessionKeeper:
            backoff = Backoff(self.store, vault.key("backoff"), enforced=self.heed_backoff)
            keeper = SessionKeeper(sign_in, vault, self.locks, backoff, monitor)
            self.stack.push_async_callback(keeper.close)
            return keeper

        context = Context(name, transport, keep_sessions, partial(spooled, self.spool))
        adapter = VENDORS[own.vendor].adapter(own, context)
        fingerprint = vault.fingerprint(msgspec.json.encode(own, enc_hook=int))
        cache = Cache(self.store, self.settings.cache, name, fingerprint, monitor)
        self.stack.push_async_callback(cache.close)
        return Connection(
            name=name,
            vendor=own.vendor,
            account=digest(own.vendor, own.account())[:8],
            adapter=adapter,
            max_upload_size=int(own.max_upload_size or self.settings.max_upload_size),
            cache=cache,
            store=self.store,
            outbox=self.outbox,
            locks=self.locks,
            spool=self.spool,
            transfers=Transfers(self.settings.max_transfers, monitor),
            monitor=monitor,
        )
