"""Fixtures for every suite. All servers are real, and listen on loopback."""

import asyncio
import itertools
from contextlib import AsyncExitStack

import pytest
import uvloop

pytest.register_assert_rewrite("tests.support")

from gateway.sandbox import SIMULATORS  # noqa: E402
from tests.support.gateways import GatewayProcess, gateway_in_process, settings_for  # noqa: E402
from tests.support.redis_server import RedisServer  # noqa: E402


def pytest_asyncio_loop_factories(config, item):
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture
async def vendors(tmp_path):
    """The three simulators with their sample data, by vendor. A protocol offence fails the test."""
    async with AsyncExitStack() as stack:
        running = {}
        for vendor, simulator_type in SIMULATORS.items():
            running[vendor] = await stack.enter_async_context(simulator_type(tmp_path / vendor))
            running[vendor].seed()
        yield running
    assert [offence for each in running.values() for offence in each.violations] == []


@pytest.fixture
def redis_server(tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        yield server


@pytest.fixture
async def start_gateway(tmp_path, vendors):
    """`client = await start_gateway(connections=None, **settings)`, in this process.

    By default, each of `vendors` is a connection under the vendor's name.
    """
    async with AsyncExitStack() as stack:

        async def start(connections=None, **settings):
            document = settings_for(tmp_path, connections or vendors, **settings)
            return await stack.enter_async_context(gateway_in_process(document))

        yield start


@pytest.fixture
async def api(start_gateway):
    """A client of a gateway with the default settings."""
    return await start_gateway()


@pytest.fixture
async def start_processes(tmp_path, vendors):
    """`replicas = await start_processes(count, connections=None, env=None, **settings)`."""
    numbers = itertools.count(1)
    async with AsyncExitStack() as stack:

        async def start(count=1, connections=None, env=None, **settings):
            document = settings_for(tmp_path, connections or vendors, **settings)
            directories = [tmp_path / f"replica-{next(numbers)}" for _ in range(count)]
            processes = [GatewayProcess(directory, document, env) for directory in directories]
            return await asyncio.gather(*map(stack.enter_async_context, processes))

        yield start
