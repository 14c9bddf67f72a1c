"""Every replica gives the same status."""

import base64
import json
import time

from gateway.version import VERSION
from tests.access.support import SIGNING_KEY, share, visit
from tests.admin.support import CLIENTS, change_password, check, status, warnings
from tests.support.client import ok, problem
from tests.support.redis_topologies import ClusterRedis
from tests.support.steps import NO_CACHE, OUTAGE, is_hit, listing, until_redis_is, upload
from tests.support.waiting import eventually


async def agreed(replicas, condition=lambda _: True):
    async def same():
        first, *others = [await status(api) for api in replicas]
        return all(each == first for each in others) and condition(first) and first

    return await eventually(same, what="the same status")


async def test_without_redis_it_shows_this_process(start_gateway, vendors):
    api = await start_gateway(clients={"ops": CLIENTS["ops"] | {"connections": ["hh"]}})
    report = await status(api)
    assert (report["version"], report["redis"]) == (VERSION, "not_configured")
    [replica], [connection] = report["replicas"], report["connections"]
    assert all(replica[name] for name in ("id", "version", "started_at", "settings_loaded_at"))
    assert (connection["name"], connection["state"]) == ("hh", "unknown")
    assert (connection["last_error"], report["warnings"]) == (None, [])
    assert vendors["hh"].count() == 0


async def test_the_newest_call_on_any_replica_decides_the_state(start_pair, bullhorn):
    def state_is(state):
        return lambda report: report["connections"][0]["state"] == state

    first, second = replicas = await start_pair("bullhorn")
    ok(await listing(second))
    bullhorn.inject(OUTAGE)
    problem(await listing(first, headers=NO_CACHE), 502, "vendor_error")
    report = await agreed(replicas, state_is("down"))
    assert len({each["id"] for each in report["replicas"]}) == 2
    ok(await listing(second, headers=NO_CACHE))
    [connection] = (await agreed(replicas, state_is("up")))["connections"]
    assert "503" in connection["last_error"]
    assert connection["usage"]["calls"] == 3

    change_password(bullhorn, "changed")
    problem(await listing(first, headers=NO_CACHE), 502, "vendor_auth_failed")
    text = str(await agreed(replicas, state_is("auth_failed")))
    assert [each for each in (*bullhorn.secrets(), bullhorn.account.username) if each in text] == []


async def test_one_replicas_warning_shows_on_all(start_reloading, redis_server):
    pair = [await start_reloading("bullhorn", redis_url=redis_server.url) for _ in range(2)]
    pair[0].mount.write("[connections")
    report = await agreed([each.api for each in pair], lambda each: each["warnings"])
    [warning] = report["warnings"]
    assert warning["code"] == "reload_failed"
    assert sum(each["id"] in warning["detail"] for each in report["replicas"]) == 1


async def test_it_answers_while_redis_is_down(start_pair, redis_server):
    api, _ = await start_pair("bullhorn")
    redis_server.kill()
    await until_redis_is("down", api)
    assert len((await status(api))["replicas"]) == 1
    assert "only this replica" in (await warnings(api))["redis_unavailable"]
    ok(await api.delete("/v1/admin/connections/bullhorn/cache"), 204)


async def test_it_says_why_redis_refuses_writes(start_one, redis_server):
    api = await start_one("bullhorn", redis_url=redis_server.url, events={})
    await until_redis_is("up", api)
    redis_server.client.config_set("maxmemory", 1)
    await until_redis_is("degraded", api)
    assert "maxmemory" in (await warnings(api))["redis_unavailable"]


async def test_the_admin_routes_work_on_a_cluster(start_one, tmp_path):
    with ClusterRedis(tmp_path / "cluster") as cluster:
        settings = {"signing_key": SIGNING_KEY, "events": {}, **cluster.settings}
        first, second = replicas = [await start_one("bullhorn", **settings) for _ in range(2)]
        shared = await share(first, ok(await upload(first), 201))
        assert (await check(second))["ok"]
        report = await agreed(replicas, lambda each: len(each["replicas"]) == 2)
        assert (report["redis"], report["warnings"]) == ("up", [])
        await eventually(lambda: is_hit(first))
        ok(await second.delete("/v1/admin/connections/bullhorn/cache"), 204)
        assert not await is_hit(first)
        ok(await second.delete("/v1/admin/clients/(local)/urls"), 204)
        problem(await visit(first, shared), 403, "forbidden")


async def test_a_replica_of_an_earlier_release_is_listed_and_serves_new_urls(
    start_one, start_processes, previous_source, redis_server, bullhorn
):
    settings = {"signing_key": SIGNING_KEY, "redis_url": redis_server.url}
    api = await start_one("bullhorn", **settings)
    [old] = await start_processes(1, {"bullhorn": bullhorn}, source=previous_source, **settings)
    report = await agreed([api], lambda each: len(each["replicas"]) == 2)
    assert {each["version"] for each in report["replicas"]} == {VERSION, None}
    assert report["warnings"] == []
    shared = await share(api, ok(await upload(api), 201))
    assert (await visit(old.client, shared)).status_code == 200


async def test_a_stored_report_is_read(start_one, redis_server):
    """Never change the sample to make this pass."""
    sample = (
        b'{"format":1,"version":"0.3.0","started_at":"2026-12-21T05:04:49.870Z",'
        b'"settings_loaded_at":"2026-12-22T09:15:02.114Z","connections":{"bullhorn":'
        b'{"state":"down","seen_at":1797930070.5,"last_error":"No answer.",'
        b'"last_error_at":"2026-12-22T09:01:10.500Z"}},"warnings":{"reload_failed":"A typo."}}'
    )
    description = {"reset_keys": [], "info": base64.b64encode(sample).decode()}
    prefix = "attachment-gateway:v1:{replicas}"
    redis_server.client.set(f"{prefix}:replica1:other", json.dumps(description))
    redis_server.client.zadd(f"{prefix}:seen1", {"other": time.time() + 600})
    report = await status(await start_one("bullhorn", redis_url=redis_server.url))
    assert report["replicas"][-1]["settings_loaded_at"] == "2026-12-22T09:15:02.114Z"
    assert report["connections"][0]["last_error"] == "No answer."
    assert report["warnings"] == [{"code": "reload_failed", "detail": "On replica other: A typo."}]
