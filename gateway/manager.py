"""Builds a `Gateway` for each version of the settings, and swaps it in.

The new gateway takes over at once, and reuses the connections, issuers and background jobs that
have not changed. The old one's resources are released when its last request has ended.
"""

import asyncio
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack, nullcontext
from dataclasses import replace
from functools import partial

import msgspec

from adapters.settings import SettingsTable
from adapters.transport.network import Network
from gateway.access.signing import make_signer
from gateway.cache.epochs import reset_keys_of
from gateway.events.background import check_event_settings, run_connection_tasks, run_webhook_tasks
from gateway.runtime.connection_factory import ConnectionFactory
from gateway.runtime.gateway import Gateway
from gateway.runtime.pool import ResourcePool
from gateway.runtime.reload import Configuration
from gateway.transfer.tus.quota import DirectoryQuota

_Job = Callable[[], AbstractAsyncContextManager[object]]

_POLL_SECONDS = 0.05


class GatewayManager:
    def __init__(
        self,
        template: Gateway,  # has the parts that outlive a reload, and no connections
        factory: ConnectionFactory,
        proxies: Mapping[str, str],
        reset_keys: list[str],
        *,
        background: bool,
    ) -> None:
        self._gateway = template
        self._factory = factory
        self._proxies = proxies
        self._reset_keys = reset_keys
        self._background = background
        self._pool = ResourcePool()
        self._resources = AsyncExitStack()
        self._jobs: dict[Hashable, AsyncExitStack] = {}
        self._retiring: set[asyncio.Task[None]] = set()

    async def apply(self, configuration: Configuration) -> None:
        """Switch to this configuration. If that raises SettingsError, nothing has changed."""
        async with AsyncExitStack() as stack:
            network = await self._network(stack, configuration, configuration.settings.ca_file)
            gateway = await self._build(stack, configuration, network)
            resources = stack.pop_all()
        jobs = self._background_jobs(gateway, network) if self._background else {}
        self._retire(keep=jobs)
        self._gateway, self._resources = gateway, resources
        self._activate(gateway)
        for key, job in jobs.items():
            if key not in self._jobs:
                self._jobs[key] = AsyncExitStack()
                await self._jobs[key].enter_async_context(job())

    async def close(self) -> None:
        self._factory.stopping.set()
        self._gateway.draining = True
        self._retire(keep=())
        await asyncio.wait(self._retiring)

    async def _build(
        self, stack: AsyncExitStack, configuration: Configuration, network: Network
    ) -> Gateway:
        settings = configuration.settings
        gateway = replace(
            self._gateway,
            settings=settings,
            signer=make_signer(settings),
            connections={},
            issuers={},
        )
        for name, table in settings.connections.items():
            key = ("connection", name, _fingerprint(table), network)
            opener = partial(self._factory.open, name, table, network)
            gateway.connections[name] = await self._pool.acquire(stack, key, opener)
        for name, table in settings.issuers.items():
            from gateway.access.tokens import open_issuer  # PyJWT loads only if it is needed

            ca_file = table.ca_file or settings.ca_file
            issuer_network = await self._network(stack, configuration, ca_file)
            tasks = gateway.supervisor if self._background else None
            key = ("issuer", name, _fingerprint(table), issuer_network)
            issuer_opener = partial(open_issuer, name, table, issuer_network, tasks)
            gateway.issuers[name] = await self._pool.acquire(stack, key, issuer_opener)
        check_event_settings(gateway)
        adapters = {name: connection.adapter for name, connection in gateway.connections.items()}
        gateway.clients = gateway.clients.reconfigured(settings, adapters)
        return gateway

    async def _network(
        self, stack: AsyncExitStack, configuration: Configuration, ca_file: str | None
    ) -> Network:
        key = ("network", ca_file, configuration.ca_files.get(ca_file))
        network = Network(ca_file, self._proxies)
        return await self._pool.acquire(stack, key, lambda: nullcontext(network))

    def _activate(self, gateway: Gateway) -> None:
        """Send new requests to `gateway`, and update what it shares with the previous one."""
        settings, metrics = gateway.settings, gateway.metrics
        self._reset_keys[:] = [key for name in settings.connections for key in reset_keys_of(name)]
        gateway.spool.divide(len(settings.connections))
        if gateway.upload_directory is not None:
            gateway.upload_directory.quota = DirectoryQuota(settings)
        metrics.month_budget.clear()
        for name, table in settings.connections.items():
            gateway.connections[name].budget.limit = table.monthly_calls
            if table.monthly_calls is not None:
                metrics.month_budget.labels(name).set(table.monthly_calls)
        gateway.replica.current = gateway
        gateway.replica.changed.set()

    def _background_jobs(self, gateway: Gateway, network: Network) -> dict[Hashable, _Job]:
        """Return the watches and webhook deliveries. A reload restarts a job whose key changes."""
        webhooks = gateway.settings.webhooks
        # A connection's job also records its feed's position when a webhook is removed, so it must
        # restart when the webhooks change.
        subscribers = tuple((name, table.connections) for name, table in webhooks.items())
        jobs: dict[Hashable, _Job] = {
            (connection, subscribers): partial(run_connection_tasks, gateway, name)
            for name, connection in gateway.connections.items()
        }
        for name, table in webhooks.items():
            names = table.connections or gateway.connections
            sources = [gateway.connections[each] for each in names]
            key = (name, _fingerprint(table), network, *sources)
            jobs[key] = partial(run_webhook_tasks, gateway, name, network)
        return jobs

    def _retire(self, keep: Iterable[Hashable]) -> None:
        """Stop all jobs but `keep`, and release the current gateway after its last request."""
        gateway, resources, stopping = self._gateway, self._resources, self._factory.stopping
        jobs = [self._jobs.pop(key) for key in self._jobs.keys() - keep]

        async def retire() -> None:
            await asyncio.gather(*(job.aclose() for job in jobs))
            while gateway.requests and not stopping.is_set():  # noqa: ASYNC110
                await asyncio.sleep(_POLL_SECONDS)
            await resources.aclose()

        task = gateway.supervisor.start("retire_settings", retire)
        self._retiring.add(task)
        task.add_done_callback(self._retiring.discard)


def _fingerprint(table: SettingsTable) -> bytes:
    return msgspec.json.encode(table, enc_hook=int)
