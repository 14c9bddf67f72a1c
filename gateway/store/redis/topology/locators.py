"""Where the primaries are, as redis-py's Sentinel and Cluster clients find them."""

import asyncio
from contextlib import suppress
from typing import Any, NamedTuple

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.crc import REDIS_CLUSTER_HASH_SLOTS
from redis.exceptions import AuthenticationError, ResponseError

from gateway.store.redis.errors import FAILURES, Trouble, cause_of
from gateway.store.redis.topology.tasks import stop

Address = tuple[str, int]
Layout = list[Address | None]  # each slot's primary, or one for all. None is the URL's own server.

_POLL_SECONDS = 0.2


class Locator:
    """For one address, whatever may stand behind it."""

    follows_redirects = False

    async def locate(self) -> Layout:
        return [None]

    def has_news(self) -> bool:
        """Whether `locate` is known to have another answer by now."""
        return False

    def troubles(self) -> list[str]:
        return []

    async def close(self) -> None:
        pass


class _Answer(NamedTuple):
    epoch: int
    primary: Address


class SentinelLocator(Locator):
    """Keeps asking every sentinel, and believes the one that knows of the latest failover.

    A deposed primary goes on taking writes for seconds, and a sentinel that was cut off with it
    goes on naming it, so neither an error nor the first answer would do.
    """

    def __init__(self, hosts: tuple[Address, ...], service: str, options: dict[str, Any]) -> None:
        self._manager = Sentinel(hosts, sentinel_kwargs=options)
        self._sentinels = dict(zip(hosts, self._manager.sentinels, strict=True))
        self._service = service
        self._answers: dict[Address, _Answer] = {}
        self._causes: dict[Address, str] = {}
        self._believed: _Answer | None = None
        self._heard = asyncio.Event()
        self._followers: list[asyncio.Task[None]] = []

    async def locate(self) -> Layout:
        if not self._followers:
            await self._start_following()
        # Without any sentinel, the last primary may well be the primary still.
        self._believed = max(self._answers.values(), default=self._believed)
        if self._believed is None:
            raise Trouble(f"no sentinel names a primary: {next(iter(self._causes.values()))}")
        return [self._believed.primary]

    def has_news(self) -> bool:
        believed, latest = self._believed, max(self._answers.values(), default=None)
        if believed is None or latest is None:
            return False
        return latest > believed and latest.primary != believed.primary

    def troubles(self) -> list[str]:
        return [
            f"The sentinel {host}:{port} is of no use: {cause}."
            for (host, port), cause in self._causes.items()
        ]

    async def close(self) -> None:
        await stop(self._followers)
        with suppress(*FAILURES):
            await self._manager.aclose()

    async def _start_following(self) -> None:
        self._followers = [asyncio.create_task(self._follow(host)) for host in self._sentinels]
        while not self._answers and not self._all_heard():
            self._heard.clear()
            await self._heard.wait()
        if not self._all_heard():
            await asyncio.sleep(_POLL_SECONDS)

    def _all_heard(self) -> bool:
        return len(self._answers) + len(self._causes) == len(self._sentinels)

    async def _follow(self, host: Address) -> None:
        while True:
            try:
                self._answers[host] = await self._ask(self._sentinels[host])
                self._causes.pop(host, None)
            except FAILURES as error:
                self._answers.pop(host, None)
                self._causes[host] = self._cause_of(error)
            self._heard.set()
            await asyncio.sleep(_POLL_SECONDS)

    async def _ask(self, sentinel: Redis) -> _Answer:
        # The state has the old address until a failover's very end; the second reply does not.
        async with sentinel.pipeline(transaction=False) as questions:
            questions.sentinel_master(self._service)
            questions.sentinel_get_master_addr_by_name(self._service)
            state, (host, port) = await questions.execute()
        return _Answer(state["config-epoch"], (host, int(port)))

    def _cause_of(self, error: Exception) -> str:
        if isinstance(error, AuthenticationError):
            return "it wants another `sentinel_password`"
        if isinstance(error, ResponseError) and "No such master" in str(error):
            return f"it does not know the name {self._service}"
        return cause_of(error)


class ClusterLocator(Locator):
    follows_redirects = True

    def __init__(self, hosts: tuple[Address, ...], options: dict[str, Any]) -> None:
        self._hosts = hosts
        self._options = options
        self._known: list[Address] = []
        self._client()  # a bad option shows now

    async def locate(self) -> Layout:
        manager = self._client().nodes_manager
        try:
            await manager.initialize()
        finally:
            nodes = [*manager.startup_nodes.values(), *manager.nodes_cache.values()]
            await asyncio.gather(*(node.disconnect() for node in nodes), return_exceptions=True)
        known = {name: (node.host, int(node.port)) for name, node in manager.nodes_cache.items()}
        self._known = list(known.values())
        owners = map(manager.get_node_from_slot, range(REDIS_CLUSTER_HASH_SLOTS))
        return [known[node.name] for node in owners]

    def _client(self) -> RedisCluster:
        # The URL's names outlast the nodes' addresses, and the nodes outlast those in the URL.
        seeds = [ClusterNode(host, port) for host, port in (*self._hosts, *self._known)]
        return RedisCluster(startup_nodes=seeds, dynamic_startup_nodes=False, **self._options)
