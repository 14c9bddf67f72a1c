"""How the cost of paging through a sorted list grows with its length."""

import time
from pathlib import Path
from statistics import median

from gateway.sandbox import SIMULATORS
from tests.bench.report import spread
from tests.support.client import ok
from tests.support.gateways import GatewayProcess, settings_for

_COUNTS = (1000, 10_000)
_TARGET = 12


async def sorted_lists(stage, report, rounds):
    home = stage.directory / "sorting"
    async with SIMULATORS["bullhorn"](home / "bullhorn") as bullhorn:
        for count in _COUNTS:
            for number in range(count):
                bullhorn.add_file(f"Candidate/{count}", f"{number * 7919 % count}.pdf", b"")
        settings = settings_for(home, {"c": bullhorn}, redis_url=stage.redis.url)
        async with GatewayProcess(home, settings) as gateway:
            results = [
                [await _page_through(gateway, n) for n in _COUNTS] for _ in range(rounds + 1)
            ]
    for index, what in enumerate(("time", "the gateway's CPU time")):
        small, large = ([pair[size][index] for pair in results[1:]] for size in (0, 1))
        ratios = [one / other for one, other in zip(large, small, strict=True)]
        report.row(
            f"All pages of 10,000 sorted files against 1,000, from a cold cache: {what}",
            spread(ratios, 1, "×"),
            f"≤ {_TARGET}",
            median(ratios) <= _TARGET,
            f"{median(large) * 1000:,.0f} and {median(small) * 1000:,.0f} ms",
        )


async def _page_through(gateway, count):
    """The seconds that it took, and the CPU seconds of the gateway's main thread."""
    schedule = Path(f"/proc/{gateway.process.pid}/schedstat")

    def clocks():
        return time.perf_counter(), int(schedule.read_text().split()[0]) / 1e9

    ok(await gateway.client.delete("/v1/admin/connections/c/cache"), 204)
    before = clocks()
    items = await gateway.client.items("c", f"Candidate/{count}", sort="name")
    after = clocks()
    assert len(items) == count
    return after[0] - before[0], after[1] - before[1]
