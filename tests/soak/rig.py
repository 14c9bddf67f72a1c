"""What the soak runs on: the simulators, one Redis and three gateway processes."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from gateway.sandbox import SIMULATORS
from tests.support.gateways import GatewayProcess, settings_for
from tests.support.redis_server import RedisServer

# Callers share parents, so that one's slow list races with another's write.
PARENTS = {
    "bullhorn": [f"Candidate/{number}" for number in range(1, 5)],
    "hh": ["portfolio"],
    "4hse": [f"/projects/soak/site-{number}/" for number in range(1, 5)],
}
_VENDOR_TIMEOUT = 2


@dataclass
class Rig:
    vendors: dict
    redis: RedisServer
    replicas: list
    serving: list  # the replicas that a load balancer would use now
    settings: dict


@asynccontextmanager
async def open_rig(directory, replica_env):
    async with AsyncExitStack() as stack:
        vendors = {}
        for name, simulator_type in SIMULATORS.items():
            vendors[name] = await stack.enter_async_context(simulator_type(directory / name))
            for parent in PARENTS[name]:
                vendors[name].add_parent(parent)
        vendors["hh"].switches.quota = vendors["hh"].switches.page_size = 1000
        vendors["4hse"].switches.honour_range = vendors["4hse"].switches.send_etag = True
        # Idempotency records must outlive a restart of Redis, as in a real deployment.
        durable = ("--appendonly", "yes", "--appendfsync", "no")
        redis = stack.enter_context(RedisServer(directory / "redis", *durable))
        connections = {
            name: vendor.connection_settings() | {"timeout": _VENDOR_TIMEOUT}
            for name, vendor in vendors.items()
        }
        settings = settings_for(directory, connections, redis_url=redis.url)
        del settings["redis_timeout"]
        replicas = [
            GatewayProcess(directory / f"replica-{n}", settings, replica_env) for n in range(3)
        ]
        await asyncio.gather(*map(stack.enter_async_context, replicas))
        yield Rig(vendors, redis, replicas, list(replicas), settings)
