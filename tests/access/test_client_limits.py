"""A client's own `max_transfers` and `rate_limit`."""

import asyncio
import time

from tests.access.support import SIGNING_KEY, bearer, revoke, share, visit
from tests.support.client import ok, path_of, problem
from tests.support.steps import held_back, listing, until_redis_is, upload

OTHER = bearer("other-key")
ONE_A_QUARTER_HOUR = 0.001


def settings(**limits):
    clients = {"portal": {"key": "portal-key", **limits}, "other": {"key": "other-key"}}
    return {"clients": clients, "signing_key": SIGNING_KEY}


async def test_a_busy_url_counts_only_against_its_clients_transfers(start_gateway, bullhorn):
    api = await start_gateway(max_transfers=2, **settings(max_transfers=1))
    file = ok(await upload(api), 201)
    shared = await share(api, file)
    async with held_back(bullhorn, "download", visit(api, shared)) as first:
        for reply in (
            await visit(api, shared),
            await api.get(path_of(file, "/content")),
            await api.upload("4hse", "/projects/demo/", "a.txt", b"a"),
            await api.get("/v1/connections/4hse/archive?parent=/projects/demo/"),
            await api.post(path_of(file, "/copy"), json={"connection": "4hse", "parent": "/p/"}),
        ):
            assert "client portal" in problem(reply, 503, "unavailable")["detail"]
        ok(await listing(api))
        assert await api.content(file, OTHER)
    assert (await first).status_code == 200
    ok(await api.post(path_of(file, "/copy"), json={"connection": "4hse", "parent": "/p/"}), 201)


async def test_the_burst_is_one_second_of_the_rate(start_one, store):
    api = await start_one("bullhorn", **settings(rate_limit=5), **store)
    ok(await listing(api, headers=OTHER))
    started = time.monotonic()
    replies = await asyncio.gather(*(listing(api) for _ in range(30)))
    passed = sum(reply.is_success for reply in replies)
    assert 5 <= passed <= 5 + 5 * (time.monotonic() - started)
    for reply in await asyncio.gather(*(listing(api, headers=OTHER) for _ in range(10))):
        ok(reply)


async def test_replicas_and_signed_urls_share_the_rate(start_one, start_pair, redis_server):
    unlimited = await start_one("bullhorn", **settings(), redis_url=redis_server.url)
    file = ok(await upload(unlimited), 201)
    shared, leaked = await share(unlimited, file), await share(unlimited, file)
    assert redis_server.client.keys("*client:*") == []
    one, other = await start_pair("bullhorn", **settings(rate_limit=ONE_A_QUARTER_HOUR))
    ok(await revoke(one, leaked), 204)
    problem(await visit(one, leaked), 403, "forbidden")

    assert (await visit(one, shared)).status_code == 200
    for reply in (await listing(other), await visit(other, shared), await upload(one)):
        assert "client portal" in problem(reply, 429, "rate_limited")["detail"]
        assert 800 < int(reply.headers["retry-after"]) <= 1000
    ok(await listing(one, headers=OTHER))
    ok(await revoke(other, shared), 204)


async def test_without_redis_each_replica_holds_the_rate(start_one, redis_server):
    limited = settings(rate_limit=ONE_A_QUARTER_HOUR)
    api = await start_one("bullhorn", **limited, redis_url=redis_server.url)
    redis_server.kill()
    await until_redis_is("down", api)
    ok(await listing(api))
    problem(await listing(api), 429, "rate_limited")
