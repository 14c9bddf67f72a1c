"""Whoever holds a signed URL cannot crowd out callers with keys, or other URLs."""

import asyncio
from contextlib import asynccontextmanager

from gateway.sandbox import Fault
from tests.access.support import SIGNING_KEY, share, visit
from tests.support.client import ok, path_of, problem
from tests.support.steps import NO_CACHE
from tests.support.waiting import eventually

PARENT = "Candidate/123"
SETTINGS = {"clients": {"app": {"key": "app-key"}}, "signing_key": SIGNING_KEY}


@asynccontextmanager
async def readers(api, shared, count):
    async def loop():
        while True:
            await visit(api, shared)

    tasks = [asyncio.create_task(loop()) for _ in range(count)]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def test_readers_in_a_loop_leave_the_rate_limit_to_others(start_one, bullhorn):
    api = await start_one("bullhorn", {"rate_limit": 20}, rate_limit_wait=1, **SETTINGS)
    file = await api.add("bullhorn", PARENT, "a.txt", b"text")
    popular, other = await share(api, file), await share(api, file)
    async with readers(api, popular, 60):
        await eventually(lambda: bullhorn.count("download") > 5)
        for _ in range(2):
            for reply in await asyncio.gather(
                *(api.page("bullhorn", PARENT, NO_CACHE) for _ in "1234")
            ):
                ok(reply)
        before = bullhorn.count("download")
        assert (await visit(api, other)).content == b"text"
        assert bullhorn.count("download") - before < 30  # it did not wait behind all sixty


async def test_slow_readers_leave_transfers_to_others_and_all_are_served(start_one, bullhorn):
    api = await start_one("bullhorn", {"rate_limit": 0}, max_transfers=8, **SETTINGS)
    file, release = await api.add("bullhorn", PARENT, "a.txt", b"text"), asyncio.Event()
    urls = [await share(api, file) for _ in range(4)]
    bullhorn.inject(Fault(hold=release), on="download", times=6)
    visits = []
    for shared, transfers in zip(urls, (4, 6, 6, 6), strict=True):
        visits += [asyncio.create_task(visit(api, shared)) for _ in range(5)]
        await eventually(lambda n=transfers: bullhorn.count("download") >= n)
        assert await api.metric("transfers_in_flight") == transfers
    assert await api.content(file) == b"text"
    release.set()
    assert {reply.content for reply in await asyncio.gather(*visits)} == {b"text"}


async def test_one_url_gets_a_small_part_of_the_months_calls(start_replicas):
    own = {"rate_limit": 0, "monthly_calls": 1000}
    replicas = await start_replicas("bullhorn", own, **SETTINGS)
    api = replicas[0]
    file = await api.add("bullhorn", PARENT, "a.txt", b"text")
    leaked, other = await share(api, file), await share(api, file)
    statuses = [(await visit(replicas[n % 2], leaked, "HEAD")).status_code for n in range(102)]
    assert statuses == [200] * 100 + [429] * 2
    assert "too often" in problem(await visit(api, leaked), 429, "rate_limited")["detail"]
    assert (await visit(api, other)).content == (await api.get(path_of(file, "/content"))).content
