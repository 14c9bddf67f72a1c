"""`monthly_calls`, and the count behind it."""

import asyncio
from datetime import UTC, datetime

from tests.support.client import ok, problem
from tests.support.gateways import gateway_in_process, settings_for
from tests.support.relay import Relay
from tests.support.steps import NO_CACHE, cache_status, is_hit, listing, until_redis_is, upload
from tests.support.waiting import eventually


async def usage(api):
    return ok(await api.get("/v1/connections/bullhorn"))["usage"]


async def test_replicas_together_spend_exactly_the_budget(start_replicas, bullhorn):
    replicas = await start_replicas("bullhorn", {"monthly_calls": 10})
    replies = await asyncio.gather(*(listing(api, headers=NO_CACHE) for api in replicas * 12))
    assert sorted(reply.status_code for reply in replies) == [200] * 10 + [429] * 14
    assert bullhorn.count("list") == 10
    shown = await usage(replicas[1])
    assert (shown["calls"], shown["budget"]) == (10, 10)
    reset, now = datetime.fromisoformat(shown["resets_at"]), datetime.now(UTC)
    assert (reset.day, reset.hour, reset.month) == (1, 0, now.month % 12 + 1)
    refused = await upload(replicas[0])
    assert "monthly_calls" in problem(refused, 429, "budget_exhausted")["detail"]
    assert abs(int(refused.headers["retry-after"]) - (reset - now).total_seconds()) < 60
    assert await replicas[1].metric("month_calls") == await replicas[1].metric("month_budget") == 10


async def test_with_none_left_the_cache_still_serves_even_stale(start_one, bullhorn):
    api = await start_one("bullhorn", {"monthly_calls": 1}, cache={"ttl": 0.1})
    first = await listing(api)

    async def stale():
        reply = await listing(api)
        return cache_status(reply).get("fwd") == "stale" and reply

    assert (await eventually(stale)).content == first.content
    assert bullhorn.count("list") == 1


async def test_without_a_budget_calls_are_counted_all_the_same(start_pair):
    replicas = await start_pair("bullhorn")
    for api in replicas * 2:
        ok(await listing(api, headers=NO_CACHE))

    async def all_counted():
        return (await usage(replicas[0]))["calls"] == 4

    await eventually(all_counted)
    assert (await usage(replicas[1]))["budget"] is None


async def test_a_cache_hit_does_not_touch_the_count(start_one, redis_server):
    async with Relay(redis_server) as relay:
        api = await start_one("bullhorn", {"monthly_calls": 10}, redis_url=relay.url)
        ok(await listing(api))
        relay.requests.clear()
        assert all([await is_hit(api) for _ in range(20)])
        assert relay.requests.count(b"MGET") == 20
        assert relay.requests.count(b":calls1:") <= 1  # the miss is reported within a second


async def test_the_count_outlasts_a_redis_that_restarts_empty(start_one, redis_server):
    api = await start_one("bullhorn", {"monthly_calls": 3}, redis_url=redis_server.url)
    ok(await listing(api))
    redis_server.kill()
    await until_redis_is("down", api)
    ok(await listing(api))
    redis_server.start()
    await until_redis_is("up", api)
    ok(await listing(api, headers=NO_CACHE))
    problem(await listing(api, headers=NO_CACHE), 429, "budget_exhausted")


async def test_without_redis_the_count_outlasts_a_restart(tmp_path, bullhorn):
    connection = bullhorn.connection_settings() | {"monthly_calls": 1}
    for status in (200, 429):
        async with gateway_in_process(settings_for(tmp_path, {"bullhorn": connection})) as api:
            ok(await listing(api), status)
