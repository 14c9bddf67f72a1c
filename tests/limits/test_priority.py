"""`Priority: u=7` gets only the vendor calls that other requests leave."""

import asyncio

import pytest

from tests.support.client import ok, problem
from tests.support.steps import NO_CACHE

LOW = {"Priority": "u=7"}


def read(api, parent, headers):
    return asyncio.ensure_future(api.page("bullhorn", parent, headers))


@pytest.mark.parametrize("fresh", [NO_CACHE, {}], ids=["fresh", "a cache miss that others share"])
async def test_another_caller_goes_ahead_of_all_that_wait(start_replicas, bullhorn, fresh):
    first, second = await start_replicas("bullhorn", {"rate_limit": 10})
    ok(await read(first, "Placement/123", {}))
    waiting = [read(api, "Candidate/123", LOW | NO_CACHE) for api in (first, second) * 5]
    await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
    waiting.append(read(first, "JobOrder/123", LOW | fresh))
    await asyncio.wait(waiting[:-1], return_when=asyncio.FIRST_COMPLETED)

    ok(await read(first, "JobOrder/123", fresh))
    assert sum(not each.done() for each in waiting[:-1]) >= 4
    assert {reply.status_code for reply in await asyncio.gather(*waiting)} == {200}


async def test_it_is_refused_while_others_use_the_whole_rate(start_one, bullhorn):
    api = await start_one("bullhorn", {"rate_limit": 0.1}, rate_limit_wait=0.1)
    ok(await read(api, "Candidate/123", LOW))
    refused = await read(api, "JobOrder/123", LOW)
    assert "Priority" in problem(refused, 429, "rate_limited")["detail"]
    ok(await read(api, "Candidate/123", LOW))  # from the cache
    assert bullhorn.count("list") == 1


async def test_a_write_that_has_begun_is_finished(start_one, bullhorn):
    api = await start_one("bullhorn", {"monthly_calls": 10})
    for _ in range(8):
        ok(await read(api, "JobOrder/123", NO_CACHE))
    stored = await api.upload("bullhorn", "Candidate/123", "cv.txt", b"text", LOW)
    assert ok(stored, 201)["created_at"]
    assert stored.headers["x-vendor-calls"] == "2"


async def test_only_the_lowest_urgency_counts_and_is_told_its_calls(start_one):
    api = await start_one("bullhorn")
    reported = {}
    for value in ("u=7", "i, u=7;a=b", "u=1,u=7", "u=7, u=3", "u=6", "u=77", "menu=7", ""):
        reply = await read(api, "Candidate/123", {"Priority": value} | NO_CACHE)
        reported[value] = reply.headers.get("x-vendor-calls")
    assert {value: calls for value, calls in reported.items() if calls} == {
        "u=7": "1",
        "i, u=7;a=b": "1",
        "u=1,u=7": "1",
    }
    assert (await read(api, "Candidate/123", LOW)).headers["x-vendor-calls"] == "0"
