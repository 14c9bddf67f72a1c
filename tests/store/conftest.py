import asyncio
from contextlib import AsyncExitStack

import pytest

from gateway.store.contract import make_key
from gateway.store.redis.store import RedisStore
from gateway.store.redis.topology.options import RedisCredentials
from tests.support.waiting import eventually


@pytest.fixture
async def open_store():
    """`store = await open_store(settings)`, from a deployment's settings."""
    async with AsyncExitStack() as stack:

        async def start(settings, timeout=5, groups=("group",), tasks=None):
            names = ("redis_username", "redis_password", "sentinel_password", "redis_tls_name")
            store = RedisStore(
                settings["redis_url"],
                timeout,
                settings.get("ca_file"),
                [make_key(group, "epoch") for group in groups],
                RedisCredentials(*map(settings.get, names)),
                tasks,
            )
            stack.push_async_callback(store.close)
            await eventually(lambda: store.checked)
            return store

        yield start


@pytest.fixture
async def deploy(tmp_path):
    """`redis = await deploy(SentinelRedis, ...)`. List it before what starts clients."""
    async with AsyncExitStack() as stack:

        async def start(kind, *options, **shape):
            deployment = kind(tmp_path / kind.__name__, *options, **shape)
            await asyncio.to_thread(stack.enter_context, deployment)
            return deployment

        yield start
