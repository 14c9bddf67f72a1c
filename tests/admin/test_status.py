"""Every replica gives the same status."""

from gateway.version import VERSION
from tests.admin.support import CLIENTS, change_password, status, warnings
from tests.support.client import ok, problem
from tests.support.steps import NO_CACHE, OUTAGE, listing, until_redis_is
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
