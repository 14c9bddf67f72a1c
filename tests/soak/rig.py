"""What the soak runs on: the simulators, Redis under Sentinel and three gateway processes."""

import asyncio
import os
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from gateway.sandbox import SIMULATORS
from tests.events.support import Hook
from tests.soak.logs import write_vendor_calls
from tests.support.gateways import GatewayProcess, settings_for
from tests.support.redis_topologies import SentinelRedis
from tests.support.waiting import eventually

PROJECT = "/projects/soak/"
# Callers share parents, so that one's slow list races with another's write.
PARENTS = {
    "bullhorn": [f"Candidate/{number}" for number in range(1, 5)],
    "hh": ["portfolio"],
    "4hse": [f"{PROJECT}site-{number}/" for number in range(1, 5)],
}
WATCHED = PARENTS | {"4hse": [PROJECT]}
_VENDOR_TIMEOUT = 2
_WATCH_SECONDS = 3
_INDEX_LAG = 0.5
_CLOCK_SKEWS = (0, 300, -300)  # seconds, for each replica


@dataclass
class Rig:
    vendors: dict
    sentinel: SentinelRedis
    replicas: list
    serving: list  # the replicas that a load balancer would use now
    settings: dict
    hook: Hook
    contests: int = 0
    redis_is_steady: bool = True
    paused: object = None  # the replica that has got SIGSTOP

    @property
    def redis(self):
        return self.sentinel.shard.primary

    @asynccontextmanager
    async def redis_away(self):
        """Without Redis, replicas know neither each other's locks nor each other's writes."""
        self.redis_is_steady = False
        await eventually(lambda: not self.contests, patience=float("inf"))
        self.vendors["4hse"].switches.index_lag = 0
        yield
        await asyncio.sleep(1)  # for every replica to notice
        await eventually(self._all_reach_redis, patience=30, what="every replica to find Redis")
        self.vendors["4hse"].switches.index_lag = _INDEX_LAG
        self.redis_is_steady = True

    async def wait_for_polls(self):
        """Wait until each watch has made a whole poll that began after this call."""

        async def polls(name):
            counts = (
                each.client.metric("watch_looks_total", connection=name, result="ok")
                for each in self.serving
            )
            return sum(await asyncio.gather(*counts))

        wanted = {name: await polls(name) + 2 * len(WATCHED[name]) for name in WATCHED}

        async def done():
            await asyncio.sleep(0.5)
            return all([await polls(name) >= count for name, count in wanted.items()])

        await eventually(done, patience=120, what="the watches")

    async def _all_reach_redis(self):
        replies = [await each.client.get("/readyz") for each in self.serving]
        return all(reply.json()["redis"] == "up" for reply in replies)


def replica_env(clock_skew, sabotages=()):
    here = Path(__file__).parent
    return {
        "PYTHONPATH": os.pathsep.join(map(str, (here / "in_replica", here.parents[1]))),
        "CLOCK_SKEW_SECONDS": str(clock_skew),
        "SOAK_SABOTAGES": " ".join(sabotages),
    }


@asynccontextmanager
async def open_rig(directory, sabotages):
    async with AsyncExitStack() as stack:
        vendors = {}
        for name, simulator_type in SIMULATORS.items():
            vendors[name] = await stack.enter_async_context(simulator_type(directory / name))
            for parent in PARENTS[name]:
                vendors[name].add_parent(parent)
        vendors["hh"].switches.quota = vendors["hh"].switches.page_size = 1000
        # Or the lists would fill up with the rows of deleted files.
        vendors["bullhorn"].switches.list_deleted = False
        fourhse = vendors["4hse"].switches
        fourhse.honour_range = fourhse.send_etag = True
        fourhse.index_lag, fourhse.name_check_delay = _INDEX_LAG, 0.02
        # Idempotency records must outlive a restart of Redis, as in a real deployment.
        durable = ("--appendonly", "yes", "--appendfsync", "no")
        sentinel = stack.enter_context(SentinelRedis(directory / "redis", *durable))
        own = {"timeout": _VENDOR_TIMEOUT, "watch_interval": _WATCH_SECONDS}
        connections = {
            name: vendor.connection_settings() | own | {"watch": WATCHED[name]}
            for name, vendor in vendors.items()
        }
        hook = await stack.enter_async_context(Hook())
        features = {"events": {}, "webhooks": {"index": hook.settings()}, "reload_interval": 1}
        settings = settings_for(directory, connections, **features, **sentinel.settings)
        del settings["redis_timeout"]
        replicas = [
            GatewayProcess(directory / f"replica-{n}", settings, replica_env(skew, sabotages))
            for n, skew in enumerate(_CLOCK_SKEWS)
        ]
        stack.callback(write_vendor_calls, directory, vendors)
        await asyncio.gather(*map(stack.enter_async_context, replicas))
        rig = Rig(vendors, sentinel, replicas, list(replicas), settings, hook)
        await rig.wait_for_polls()
        yield rig
