"""Vendor calls by client, and a client's `monthly_calls`."""

import asyncio

from tests.access.support import SIGNING_KEY, bearer, share, visit
from tests.support.client import ok, problem
from tests.support.gateways import gateway_in_process, settings_for
from tests.support.steps import NO_CACHE, listing, until_redis_is
from tests.support.waiting import eventually

ADMIN = {"key": "admin-key", "actions": ["admin", "read"]}
INDEXER = bearer("indexer-key")


def clients(calls):
    return {"admin": ADMIN, "indexer": {"key": "indexer-key", "monthly_calls": {"bullhorn": calls}}}


async def by_client(api):
    [connection] = ok(await api.get("/v1/admin/status"))["connections"]
    return connection["usage"]["by_client"]


async def until_counted(api, expected):
    async def counted():
        return await by_client(api) == expected

    await eventually(counted)


async def test_a_clients_budget_holds_across_twelve_replicas(start_one, redis_server, bullhorn):
    replicas = [
        await start_one("bullhorn", redis_url=redis_server.url, clients=clients(20))
        for _ in range(12)
    ]
    lists = (listing(api, headers=INDEXER | NO_CACHE) for api in replicas * 4)
    statuses = [reply.status_code for reply in await asyncio.gather(*lists)]
    assert sorted(statuses) == [200] * 20 + [429] * 28
    assert bullhorn.count("list") == 20
    refused = await listing(replicas[0], headers=INDEXER | NO_CACHE)
    assert "client indexer" in problem(refused, 429, "budget_exhausted")["detail"]
    ok(await listing(replicas[0], headers=NO_CACHE))
    await until_counted(replicas[5], {"admin": 1, "indexer": 20})
    counted = [await api.metric("client_vendor_calls_total", client="indexer") for api in replicas]
    assert sum(counted) == 20


async def test_a_client_sees_its_own_part_and_no_other(start_one, store):
    api = await start_one("bullhorn", {"monthly_calls": 3}, clients=clients(5), **store)
    for headers in ({}, INDEXER, INDEXER):
        ok(await listing(api, headers=headers | NO_CACHE))
    usage = ok(await api.get("/v1/connections/bullhorn", headers=INDEXER))["usage"]
    del usage["resets_at"]
    assert usage == {"calls": 3, "budget": 3, "client_calls": 2, "client_budget": 5}
    refused = await listing(api, headers=INDEXER | NO_CACHE)
    assert "connection's" in problem(refused, 429, "budget_exhausted")["detail"]
    assert await by_client(api) == {"admin": 1, "indexer": 2}


async def test_a_spent_client_does_not_fail_those_who_ask_for_the_same(start_one, store):
    api = await start_one("bullhorn", clients=clients(1), **store)
    ok(await listing(api, headers=INDEXER))
    for number in range(4):
        parent = f"Candidate/{900 + number}"
        asked = [api.page("bullhorn", parent, headers) for headers in (INDEXER, {}, INDEXER, {})]
        replies = await asyncio.gather(*asked)
        assert [reply.status_code for reply in replies[1::2]] == [404, 404]


async def test_a_signed_url_spends_its_clients_calls(start_one):
    api = await start_one("bullhorn", clients=clients(6), signing_key=SIGNING_KEY)
    shared = await share(api, ok(await listing(api))["items"][0], INDEXER)
    statuses = [(await visit(api, shared)).status_code for _ in range(7)]
    assert (statuses[0], statuses[-1]) == (200, 429)
    assert await by_client(api) == {"admin": 1, "indexer": 6}


async def test_sidecars_and_a_watch_are_counted_under_their_names(start_one, redis_server):
    shared = {"redis_url": redis_server.url, "events": {}}
    portal = await start_one("bullhorn", local_client="portal", **shared)
    nameless = await start_one("bullhorn", **shared)
    for api in (portal, portal, nameless):
        ok(await listing(api, headers=NO_CACHE))
    await until_counted(nameless, {"(local)": 1, "portal": 2})
    await start_one("bullhorn", {"watch": ["Candidate/123"]}, local_client="watcher", **shared)

    async def others():
        return (await by_client(portal)).keys() - {"(local)", "portal"}

    assert await eventually(others) == {"(background)"}


async def test_a_clients_count_outlasts_a_redis_that_restarts_empty(start_one, redis_server):
    api = await start_one("bullhorn", clients=clients(3), redis_url=redis_server.url)
    ok(await listing(api, headers=INDEXER))
    redis_server.kill()
    await until_redis_is("down", api)
    ok(await listing(api, headers=INDEXER))
    redis_server.start()
    await until_redis_is("up", api)
    for status in (200, 429):
        ok(await listing(api, headers=INDEXER | NO_CACHE), status)


async def test_without_redis_a_clients_count_outlasts_a_restart(tmp_path, bullhorn):
    document = settings_for(tmp_path, {"bullhorn": bullhorn}, clients=clients(1))
    for status in (200, 429):
        async with gateway_in_process(document) as api:
            ok(await listing(api, headers=INDEXER), status)


async def test_the_previous_release_shares_the_total(
    start_one, start_processes, previous_source, redis_server, bullhorn
):
    own, url = {"monthly_calls": 3}, redis_server.url
    connections = {"bullhorn": bullhorn.connection_settings() | own}
    [old] = await start_processes(1, connections, source=previous_source, redis_url=url)
    new = await start_one("bullhorn", own, redis_url=url, local_client="portal")
    for api, status in ((new, 200), (old.client, 200), (new, 200), (old.client, 429), (new, 429)):
        ok(await listing(api, headers=NO_CACHE), status)
    assert await by_client(new) == {"portal": 2}
