"""Builds the gateway from the settings, and closes it again."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from gateway.access.clients import Clients
from gateway.locks.named_locks import Locks
from gateway.manager import GatewayManager
from gateway.metrics import Metrics
from gateway.runtime.connection_factory import ConnectionFactory
from gateway.runtime.gateway import Gateway
from gateway.runtime.reload import Configuration, Reloader
from gateway.runtime.status import keep_comparing, keep_reporting
from gateway.settings import Settings
from gateway.store.opening import open_store
from gateway.store.outbox import Outbox
from gateway.supervisor import Supervisor
from gateway.transfer.spool import Spool
from gateway.transfer.tus.directory import UploadDirectory


@asynccontextmanager
async def open_gateway(
    settings: Settings,
    proxies: Mapping[str, str],
    *,
    heed_backoff: bool = True,
    background: bool = True,
    reread: Callable[[], Settings] | None = None,
) -> AsyncIterator[Gateway]:
    """Open a gateway. It contacts no server here, so it starts even if Redis or a vendor is down.

    If the settings have `reload_interval`, `reread` is called that often, in a thread.
    `gateway.replica.current` is then the gateway with the newest settings.
    """
    configuration = Configuration.of(settings)
    async with AsyncExitStack() as stack:
        metrics = Metrics()
        supervisor = Supervisor(lambda task: metrics.task_crashes.labels(task).inc())
        stack.push_async_callback(supervisor.stop)
        reset_keys: list[str] = []  # the manager fills this in for the current connections
        store = open_store(settings, reset_keys, supervisor)
        stack.push_async_callback(store.close)
        outbox = Outbox(supervisor, metrics.store_writes_lost.inc)
        stack.push_async_callback(outbox.close)
        spool = Spool(settings.spool_dir, settings.max_spool_size)
        spool.on_refusal = metrics.spool_refusals.inc
        metrics.spool_bytes.set_function(lambda: spool.reserved)
        metrics.store_up.set_function(lambda: store.writable)

        template = Gateway(settings, {}, store, spool, metrics, None, supervisor, Clients(store))
        if settings.upload_dir is not None:
            template.upload_directory = UploadDirectory(settings, metrics)
            stack.push_async_callback(template.upload_directory.close)
        factory = ConnectionFactory(
            settings=settings,
            store=store,
            locks=Locks(store, supervisor),
            outbox=outbox,
            spool=spool,
            metrics=metrics,
            supervisor=supervisor,
            heed_backoff=heed_backoff,
            stopping=asyncio.Event(),
        )
        manager = GatewayManager(template, factory, proxies, reset_keys, background=background)
        stack.push_async_callback(manager.close)
        await manager.apply(configuration)

        replica = template.replica
        metrics.on_health_change = replica.changed.set
        if background:
            tasks = supervisor.child()
            stack.push_async_callback(tasks.stop)
            tasks.start("replica_report", partial(keep_reporting, replica))
            tasks.start("settings_comparison", partial(keep_comparing, replica))
            if template.upload_directory is not None:
                tasks.start("upload_sweep", template.upload_directory.keep_sweeping)
            if reread is not None:
                tasks.start("reload", Reloader(replica, configuration, reread, manager.apply).run)
        yield replica.current
