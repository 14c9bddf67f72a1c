"""Replicas that share a Redis compare the settings on which they must agree."""

import asyncio
import subprocess

import pytest
import structlog
from structlog.testing import capture_logs

from gateway.runtime import status as replica_status
from tests.access.support import SIGNING_KEY
from tests.admin.support import status
from tests.support.client import ok
from tests.support.gateways import COMMAND, GatewayProcess, settings_for, without_proxies
from tests.support.steps import listing
from tests.support.waiting import eventually

OTHER_KEY = "another signing key of more than 32 characters"
PORTAL = {"actions": ["admin"], "monthly_calls": {"bullhorn": 5}}


async def details(api, replicas=2):
    async def complete():
        shown = await status(api)
        return len(shown["replicas"]) == replicas and shown

    warnings = (await eventually(complete))["warnings"]
    return [each["detail"] for each in warnings if each["code"] == "settings_differ"]


@pytest.fixture
def start(start_one, redis_server):
    def start(own=None, **settings):
        usual = {"redis_url": redis_server.url, "events": {}, "signing_key": SIGNING_KEY}
        return start_one("bullhorn", own, **usual | settings)

    return start


@pytest.mark.parametrize(
    ("own", "settings", "named"),
    [
        ({}, {"events": None}, "`events`"),
        ({}, {"events": {"retention": 60}}, "`events.retention`"),
        ({}, {"events": {"max_size": "1MiB"}}, "`events.max_size`"),
        ({}, {"signing_key": OTHER_KEY}, "`signing_key`"),
        ({}, {"signing_key": None}, "`signing_key`"),
        ({}, {"clamd": "/no/such/socket"}, "`clamd` and `connections.bullhorn.scan`"),
        ({"username": "someone.else"}, {}, "account of `connections.bullhorn`"),
        ({"rate_limit": 7}, {}, "`connections.bullhorn.rate_limit`"),
        ({"monthly_calls": 9}, {}, "`connections.bullhorn.monthly_calls`"),
    ],
)
async def test_both_replicas_report_each_difference_and_keep_serving(start, own, settings, named):
    first, second = await start(), await start(own, **settings)
    [detail] = await details(first)
    assert named in detail
    assert all(replica["id"] in detail for replica in (await status(first))["replicas"])
    assert await details(second) == [detail]
    ok(await listing(first))
    ok(await second.get("/readyz"))


async def test_a_clients_budget_must_agree_too(start):
    first = await start(local_client="portal", clients={"portal": PORTAL})
    await start(local_client="portal", clients={"portal": {}})
    [detail] = await details(first)
    assert "`clients.portal.monthly_calls.bullhorn`" in detail


async def test_one_account_under_two_names(start, start_gateway, redis_server, bullhorn):
    first = await start(events=None, signing_key=None)
    await start_gateway({"ats": bullhorn}, redis_url=redis_server.url)
    [detail] = await details(first)
    assert "`connections.ats` on" in detail
    assert "`connections.bullhorn` on" in detail


async def test_what_may_differ_raises_nothing_and_redis_holds_no_value(
    start, start_gateway, redis_server, bullhorn, hh
):
    first = await start(signing_key=[SIGNING_KEY, OTHER_KEY])
    await start(
        {"timeout": 5, "rate_limit": 0.0},
        signing_key=[OTHER_KEY, SIGNING_KEY],
        events={"retention": 604800.0, "max_size": "16MiB"},
        max_transfers=3,
    )
    sidecar = {"local_client": "portal", "clients": {"portal": PORTAL}, "events": {}}
    await start_gateway({"bullhorn": bullhorn, "hh": hh}, redis_url=redis_server.url, **sidecar)
    assert await details(first, replicas=3) == []
    published = b"".join(redis_server.client.mget(redis_server.client.keys("*:replica1:*")))
    assert SIGNING_KEY.encode() not in published


async def test_the_log_and_the_metric_follow_a_reload(start_reloading, redis_server, monkeypatch):
    monkeypatch.setattr(replica_status, "COMPARE_SECONDS", 0.2)

    async def until_metric_is(expected):
        async def reached():
            setting = "connections.bullhorn.rate_limit"
            return await first.api.metric("settings_differ", setting=setting) == expected

        await eventually(reached)

    with capture_logs() as lines:
        monkeypatch.setattr(replica_status, "log", structlog.get_logger())
        first = await start_reloading("bullhorn", redis_url=redis_server.url)
        second = await start_reloading(
            "bullhorn", own={"rate_limit": 9}, redis_url=redis_server.url
        )
        await until_metric_is(1)
        second.connection()["rate_limit"] = 0
        await second.reload()
        await until_metric_is(0)
    events = [line["event"] for line in lines if "setting" in line]
    assert (events[0], events[-1]) == ("settings_differ", "settings agree again")
    assert events.count("settings_differ") <= 2  # once on each replica


@pytest.mark.real_keys
async def test_check_compares_and_earlier_releases_raise_no_warning(
    start, start_processes, released_source, previous_source, redis_server, bullhorn, tmp_path
):
    connections, url = {"bullhorn": bullhorn}, redis_server.url
    for source in (released_source, previous_source):
        await start_processes(1, connections, source=source, redis_url=url)
    api = await start()
    assert await details(api, replicas=3) == []

    document = settings_for(tmp_path, connections, redis_url=url, signing_key=SIGNING_KEY)
    command = [*COMMAND, "check", "--config", GatewayProcess(tmp_path, document).config]
    options = {"env": without_proxies(), "capture_output": True, "text": True}
    result = await asyncio.to_thread(subprocess.run, command, **options)
    assert result.returncode == 0, result.stdout
    [warning] = [line for line in result.stdout.splitlines() if "settings_differ" in line]
    assert warning.startswith("warn")
    assert "`events`" in warning
    assert "this check" in warning
    assert "2 of an earlier release" in result.stdout
