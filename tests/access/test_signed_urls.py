"""Revoking shared URLs, and opening them as people and pages do."""

import asyncio
import time

import pytest

from gateway.access.revocations import Revocations
from gateway.sandbox.samples import sample_pdf
from gateway.settings.file import parse_settings
from gateway.store.contract import make_key
from gateway.wiring import open_gateway
from tests.access.support import SIGNING_KEY, bearer, revoke, share, visit
from tests.support.client import ok, problem
from tests.support.gateways import settings_for
from tests.support.redis_topologies import ReplicatedRedis
from tests.support.steps import until_redis_is, until_status, upload

PDF = sample_pdf("Shared")
SETTINGS = {"clients": {"app": {"key": "app-key"}}, "signing_key": SIGNING_KEY}


async def two_shares(api):
    file = ok(await upload(api, data=PDF), 201)
    return await share(api, file), await share(api, file)


async def test_revoking_ends_one_url_permanently(start_one, store, bullhorn):
    api = await start_one("bullhorn", **SETTINGS, **store)
    ended, other = await two_shares(api)
    assert (await visit(api, ended)).content == PDF
    for _ in range(2):
        ok(await revoke(api, ended), 204)
    restarted = await start_one("bullhorn", **SETTINGS, **store)
    for replica in (api, restarted):
        bullhorn.calls.clear()
        assert "revoked" in problem(await visit(replica, ended), 403, "forbidden")["detail"]
        assert (await visit(replica, ended, "HEAD")).status_code == 403
        assert bullhorn.count() == 0
        assert (await visit(replica, other)).content == PDF


async def test_a_revocation_reaches_a_replica_that_has_served_the_url(start_pair, redis_server):
    one, other = await start_pair("bullhorn", **SETTINGS)
    shared, _ = await two_shares(one)
    assert (await visit(other, shared)).content == PDF
    ok(await revoke(one, shared), 204)
    problem(await visit(other, shared), 403, "forbidden")
    [key] = redis_server.client.keys("*revoked*")
    assert redis_server.client.ttl(key) == -1  # so no `volatile-*` policy evicts it


async def test_a_revocation_outlives_a_failover(start_one, tmp_path):
    with ReplicatedRedis(tmp_path / "redis") as redis:
        api = await start_one("bullhorn", **SETTINGS, **redis.settings)
        ended, other = await two_shares(api)
        ok(await revoke(api, ended), 204)
        await asyncio.to_thread(redis.fail_over)
        after = await start_one("bullhorn", **SETTINGS, **redis.settings)
        await until_status(200, lambda: visit(after, other))
        problem(await visit(after, ended), 403, "forbidden")


async def test_revocations_are_dropped_once_their_urls_expire(tmp_path, vendors, store):
    settings = parse_settings(settings_for(tmp_path, vendors, **store))
    async with open_gateway(settings, proxies={}) as gateway:
        revocations = Revocations(gateway.store)
        for name, seconds in (("over", -1), ("running", 60), ("latest", 60)):
            await revocations.revoke_url("hh", name, time.time() + seconds)
        kept = await gateway.store.load_members(make_key("hh", "revoked", "1"), ["over", "running"])
        assert [until is not None for until in kept] == [False, True]


async def test_a_repeated_request_gives_a_url_that_the_same_id_revokes(start_one):
    api = await start_one("bullhorn", **SETTINGS)
    file = ok(await upload(api), 201)
    first, again, other = [await share(api, file, {"Idempotency-Key": key}) for key in "aab"]
    assert first == again
    ok(await revoke(api, first), 204)
    assert [(await visit(api, each)).status_code for each in (again, other)] == [403, 200]


async def test_a_url_of_one_kind_does_not_open_as_another(start_one):
    api = await start_one("bullhorn", **SETTINGS)
    shared, _ = await two_shares(api)
    inbox = ok(
        await api.post("/v1/connections/bullhorn/upload-urls", json={"parent": "Candidate/123"})
    )
    for url, method, elsewhere in (
        (shared, "POST", "upload/u1"),
        (inbox, "GET", "shared/s2"),
        (shared, "GET", "shared/s1"),
    ):
        moved = {"url": f"/v1/{elsewhere}.{url['url'].rpartition('.')[2]}"}
        problem(await visit(api, moved, method), 403, "forbidden")


async def test_an_id_that_would_revoke_nothing_is_not_found(start_gateway):
    api = await start_gateway(**SETTINGS)
    shared, _ = await two_shares(api)
    right = shared["id"]
    mistyped = right[:15] + ("A" if right[15] != "A" else "B") + right[16:]
    for wrong in (mistyped, right[:-1], right[3:], "é", shared["url"].rpartition("/")[2]):
        problem(await revoke(api, {"id": wrong}), 404, "not_found")
    problem(await revoke(api, shared, connection="4hse"), 404, "not_found")
    assert (await visit(api, shared)).content == PDF


async def test_revoking_needs_no_action_but_needs_the_setting(start_one):
    shared, _ = await two_shares(await start_one("bullhorn", **SETTINGS))
    clients = {"app": {"key": "app-key", "actions": []}}
    ok(await revoke(await start_one("bullhorn", **SETTINGS | {"clients": clients}), shared), 204)
    refusal = await revoke(await start_one("bullhorn", clients=clients), shared)
    assert "`signing_key`" in problem(refusal, 422, "unsupported_operation")["detail"]


async def test_while_redis_is_down_no_url_opens_and_none_is_called_revoked(start_one, redis_server):
    api = await start_one("bullhorn", **SETTINGS, redis_url=redis_server.url)
    ended, other = await two_shares(api)
    ok(await revoke(api, ended), 204)
    redis_server.client.save()
    redis_server.kill()
    for shared in (ended, other):
        problem(await visit(api, shared), 503, "unavailable")
    problem(await revoke(api, other), 503, "unavailable")
    redis_server.start()
    await until_redis_is("up", api)
    assert [(await visit(api, each)).status_code for each in (ended, other)] == [403, 200]


async def test_a_damaged_list_of_revocations_opens_no_url(start_one, tmp_path):
    api = await start_one("bullhorn", **SETTINGS)
    shared, _ = await two_shares(api)
    ok(await revoke(api, shared), 204)
    [saved] = (tmp_path / "state").glob("*revoked*")
    saved.write_text("{")
    problem(await visit(await start_one("bullhorn", **SETTINGS), shared), 503, "unavailable")


async def test_beside_a_replica_of_the_last_release(
    start_processes, start_one, released_source, redis_server, bullhorn
):
    settings = SETTINGS | {"redis_url": redis_server.url}
    [process] = await start_processes(1, {"bullhorn": bullhorn}, source=released_source, **settings)
    rotated = {"app": {"key": ["new-key", "app-key"]}}
    settings |= {"clients": rotated, "signing_key": ["n" * 32, SIGNING_KEY]}
    old, new = process.client, await start_one("bullhorn", **settings)
    file, once = ok(await upload(old, data=PDF), 201), bearer("app-key", **{"Idempotency-Key": "k"})
    of_old, repeated = await share(old, file, once), await share(new, file, once)
    assert repeated["expires_at"] == of_old["expires_at"]
    assert (await visit(new, of_old)).content == (await visit(new, repeated)).content == PDF
    # It could not see a revocation, so it must not serve what can be revoked.
    same_key = await start_one("bullhorn", **SETTINGS)
    problem(await visit(old, await share(same_key, file)), 403, "forbidden")
    redis_server.kill()
    assert (await visit(new, of_old)).content == PDF


@pytest.mark.parametrize(
    "query", ["utm_source=mail", "a=1&a=2&b", "campaign=caf%E9", "%FF=1", "disposition=inline&x=1"]
)
async def test_unknown_parameters_are_ignored(start_one, query):
    api = await start_one("bullhorn", **SETTINGS)
    shared, _ = await two_shares(api)
    reply = await visit(api, shared, query=f"?{query}")
    assert reply.content == PDF
    assert reply.headers["content-disposition"].startswith("inline") is ("inline" in query)


async def test_every_reply_at_a_shared_url_is_open_to_any_origin(start_one):
    api = await start_one("bullhorn", signing_key=SIGNING_KEY)
    shared, _ = await two_shares(api)
    page = {"Origin": "https://page.test", "Sec-Fetch-Site": "cross-site"}
    asking = {"Access-Control-Request-Method": "GET", "Access-Control-Request-Headers": "range"}
    replies = {
        200: await visit(api, shared, headers=page),
        204: await visit(api, {"url": "/v1/shared/any"}, "OPTIONS", headers=page | asking),
        400: await visit(api, shared, query="?disposition=sideways", headers=page),
        403: await visit(api, {"url": shared["url"] + "A"}, headers=page),
        404: await visit(api, {"url": shared["url"] + "/more"}, headers=page),
        405: await visit(api, shared, "PUT", headers=page),
        416: await visit(api, shared, headers=page | {"Range": "bytes=99999-"}),
    }
    for status, reply in replies.items():
        assert (reply.status_code, reply.headers["access-control-allow-origin"]) == (status, "*")
        assert "access-control-allow-credentials" not in reply.headers
    assert replies[204].headers["access-control-allow-headers"] == "range"
    for method in ("GET", "OPTIONS"):
        keyed = await api.request(method, "/v1/connections", headers=page | asking)
        assert "access-control-allow-origin" not in keyed.headers
