"""Fixtures for every suite. All servers are real, and listen on loopback."""

import asyncio
import gc
import itertools
import os
import subprocess
from collections import defaultdict
from contextlib import AsyncExitStack, suppress
from datetime import datetime
from pathlib import Path

import pytest
import structlog
import uvloop

pytest.register_assert_rewrite("tests.support")

from gateway.credentials import vault  # noqa: E402
from gateway.sandbox import SIMULATORS  # noqa: E402
from tests.support.gateways import GatewayProcess, gateway_in_process, settings_for  # noqa: E402
from tests.support.redis_server import RedisServer  # noqa: E402

TESTS = Path(__file__).parent
RELEASE_0_1 = "6fffd487cdc4e9ee242883118b9b575a73c0d140"
RELEASE_0_2 = "a60f3e2d34a9cae9f95d2d3bb3b014f46543a82b"
REAL_ITERATIONS = vault._ITERATIONS


def pytest_configure():
    """A failed test shows its log lines. structlog's default renderer would be much slower."""
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            lambda _logger, _level, event: f"{datetime.now()} {event}",
        ]
    )


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Take a file from each folder in turn, so that tests which wait run beside busy ones."""
    counters = defaultdict(itertools.count)
    place_in_folder = {
        path: next(counters[path.relative_to(TESTS).parts[0]])
        for path in dict.fromkeys(item.path for item in items)
    }
    items.sort(key=lambda item: place_in_folder[item.path])


def pytest_collection_finish():
    """The modules and test items live to the end, so the collector need not visit them again."""
    gc.freeze()
    gc.set_threshold(200_000)


def pytest_asyncio_loop_factories(config, item):
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture(scope="session", autouse=True)
def cheap_key_derivation():
    """Each simulator has new credentials, and stretching them would double the suite's CPU time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vault, "_ITERATIONS", 1)
        yield


@pytest.fixture(autouse=True)
def real_key_derivation(request, monkeypatch):
    if request.node.get_closest_marker("real_keys"):
        monkeypatch.setattr(vault, "_ITERATIONS", REAL_ITERATIONS)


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
    """`replicas = await start_processes(count, connections=None, env=None, source=None, …)`."""
    numbers = itertools.count(1)
    async with AsyncExitStack() as stack:

        async def start(
            count=1, connections=None, env=None, source=None, open_files=None, **settings
        ):
            document = settings_for(tmp_path, connections or vendors, **settings)
            directories = [tmp_path / f"replica-{next(numbers)}" for _ in range(count)]
            processes = [
                GatewayProcess(
                    directory, document, env, fork=True, source=source, open_files=open_files
                )
                for directory in directories
            ]
            return await asyncio.gather(*map(stack.enter_async_context, processes))

        yield start


@pytest.fixture(params=["memory", "redis"])
def store(request):
    """The settings that choose each store in turn."""
    if request.param == "memory":
        return {}
    return {"redis_url": request.getfixturevalue("redis_server").url}


@pytest.fixture
def bullhorn(vendors):
    return vendors["bullhorn"]


@pytest.fixture
def hh(vendors):
    return vendors["hh"]


@pytest.fixture
def start_one(start_gateway, vendors):
    """A gateway with only one vendor's connection, which starts sooner than one with all."""

    async def start(vendor, own=None, **settings):
        connection = vendors[vendor].connection_settings() | (own or {})
        return await start_gateway({vendor: connection}, **settings)

    return start


@pytest.fixture
def start_pair(start_one, redis_server):
    """Two such gateways on one Redis."""

    async def start(vendor, own=None, **settings):
        settings["redis_url"] = redis_server.url
        return [await start_one(vendor, own, **settings) for _ in range(2)]

    return start


@pytest.fixture(scope="session")
def released_source(tmp_path_factory):
    """The code of release 0.1, as the `source` of a replica that is yet to be updated."""
    return source_of(RELEASE_0_1, tmp_path_factory)


@pytest.fixture(scope="session")
def previous_source(tmp_path_factory):
    """The code of release 0.2, for the same use."""
    return source_of(RELEASE_0_2, tmp_path_factory)


def source_of(commit, tmp_path_factory):
    """The workers of a parallel run share one copy, so that Python compiles it once."""
    base = tmp_path_factory.getbasetemp()
    shared = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / commit
    if shared.exists():
        return shared
    command = ["git", "archive", commit, "adapters", "gateway"]
    archive = subprocess.run(command, cwd=TESTS.parent, capture_output=True)
    if archive.returncode:
        pytest.skip("this copy of the repository lacks the released commit")
    directory = tmp_path_factory.mktemp("released")
    subprocess.run(["tar", "-x", "-C", directory], input=archive.stdout, check=True)
    with suppress(OSError):  # another worker was first
        directory.rename(shared)
    return shared


@pytest.fixture
def fourhse(vendors):
    return vendors["4hse"]


@pytest.fixture(params=["memory", "redis"])
def start_replicas(request, start_one):
    """Two gateways on one Redis or, on the in-process store, one gateway twice."""

    async def start(vendor, own=None, **settings):
        if request.param == "memory":
            return [await start_one(vendor, own, **settings)] * 2
        settings["redis_url"] = request.getfixturevalue("redis_server").url
        return [await start_one(vendor, own, **settings) for _ in range(2)]

    return start
