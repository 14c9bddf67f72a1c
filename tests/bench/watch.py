"""How the CPU time of a watch's first poll grows with its parents."""

import asyncio
import tempfile
from pathlib import Path
from statistics import median

import psutil

from gateway.sandbox import SIMULATORS, Fault
from tests.bench.report import spread
from tests.support.gateways import GatewayProcess, settings_for
from tests.support.redis_server import RedisServer

_FEW, _MANY = 20, 200
_FILES = 20  # on each parent
_TARGET = 12


async def watch(stage, report, rounds):
    async with SIMULATORS["bullhorn"](stage.directory / "watched") as vendor:
        parents = [f"Candidate/{number + 1}" for number in range(_MANY)]
        for parent in parents:
            for number in range(_FILES):
                vendor.add_file(parent, f"{number}.txt", b"x")
        few, many = [], []
        for _ in range(rounds):
            few.append(await _first_poll(vendor, parents[:_FEW]))
            many.append(await _first_poll(vendor, parents))
    ratios = [large / small for small, large in zip(few, many, strict=True)]
    report.row(
        f"CPU of a watch's first poll, {_MANY} parents against {_FEW}, with {_FILES} files each",
        spread(ratios, 1, "×"),
        f"≤ {_TARGET}",
        median(ratios) <= _TARGET,
        f"{median(many):.2f} s against {median(few):.2f} s",
    )


async def _first_poll(vendor, parents):
    """The gateway's CPU seconds from the first listing until the poll is saved."""
    release = asyncio.Event()
    first_listing = vendor.inject(Fault(hold=release), on="list")
    own = vendor.connection_settings() | {"watch": parents, "rate_limit": 0}
    with tempfile.TemporaryDirectory() as name, RedisServer(Path(name, "redis")) as redis:
        settings = settings_for(Path(name), {"ats": own}, events={}, redis_url=redis.url)
        async with GatewayProcess(Path(name), settings) as gateway:
            await first_listing.reached.wait()
            process = psutil.Process(gateway.process.pid)
            before = sum(process.cpu_times()[:2])
            release.set()
            # Asking the gateway would cost it CPU time.
            async with asyncio.timeout(300):
                while not redis.client.keys("*:watch:round"):  # noqa: ASYNC110
                    await asyncio.sleep(0.01)
            spent = sum(process.cpu_times()[:2]) - before
            assert await gateway.client.metric("watch_looks_total", result="ok") == len(parents)
            return spent
