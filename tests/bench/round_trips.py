"""With Redis 200 ms away, so that a request's time counts the round trips that it waits for."""

import asyncio
import itertools
import sys
import time
from statistics import median

from gateway.sandbox import BullhornSimulator
from tests.bench.report import spread
from tests.support.gateways import GatewayProcess, settings_for
from tests.support.redis_server import free_port
from tests.support.steps import PARENTS

_ROUND_TRIP = 0.2
_TARGETS = {1: 7, 50: 30}  # round trips, by the number of uploads at once


async def keyed_uploads(stage, report, rounds):
    port, numbers, home = free_port(), itertools.count(), stage.directory / "far-redis"
    stage.run(port, sys.executable, "-m", "tests.bench.relay", port, stage.redis.port, _ROUND_TRIP)

    async def seconds(gateway, count):
        def upload(number):
            key = {"Idempotency-Key": str(number)}
            return gateway.client.add("ats", PARENTS["bullhorn"], f"{number}.pdf", b"%PDF", key)

        started = time.perf_counter()
        await asyncio.gather(*map(upload, itertools.islice(numbers, count)))
        return time.perf_counter() - started

    async with BullhornSimulator(home / "vendor") as vendor:
        vendor.add_parent(PARENTS["bullhorn"])
        url = f"redis://127.0.0.1:{port}/0"
        settings = settings_for(home, {"ats": vendor}, redis_url=url, events={})
        async with GatewayProcess(home, settings) as gateway:
            for count, target in _TARGETS.items():
                await seconds(gateway, count)  # signs in, and opens connections
                times = [await seconds(gateway, count) for _ in range(rounds)]
                # Whole round trips: the rest is the processor's time.
                trips = [each // _ROUND_TRIP for each in times]
                work = "A keyed upload" if count == 1 else f"{count} keyed uploads at once"
                report.row(
                    f"{work} with the feed on, in round trips to Redis",
                    spread(trips, 0),
                    f"≤ {target}",
                    median(trips) <= target,
                    f"{median(times) * 1000:,.0f} ms",
                )
        assert len(vendor.files()) == next(numbers), "files are missing"
