"""An admin lists, skips and replays through a replica that is not the one delivering."""

import asyncio

import pytest
from structlog.testing import capture_logs

from tests.admin.support import CLIENTS, warnings
from tests.events.support import CANDIDATE, PROJECT, Reader, summary
from tests.support.client import ok, path_of, problem
from tests.support.gateways import gateway_in_process, settings_for
from tests.support.waiting import eventually

WEBHOOKS = "/v1/admin/webhooks"
LONG_AGO, FAR_AHEAD = "2020-01-01T00:00:00Z", "2099-01-01T00:00:00Z"


async def add(api, *names):
    return [await api.add("bullhorn", CANDIDATE, name, b"x") for name in names]


async def items(api):
    return ok(await api.get(WEBHOOKS))["items"]


async def until_failing(api):
    async def failing():
        return next((item for item in await items(api) if item["last_error"]), None)

    return await eventually(failing)


def skip(api, event_id):
    return api.post(f"{WEBHOOKS}/indexer/skip", json={"event_id": event_id})


def replay(api, since, name="indexer"):
    return api.post(f"{WEBHOOKS}/{name}/replay", json={"since": since})


def names(events):
    return "".join(name for _, name in summary(events))


@pytest.fixture
async def backlogged(start_one, store, hook):
    """A replica whose webhook has failed with a long Retry-After, so that a, b and c wait."""
    own = hook.settings(types=["attachment.created"])
    settings = {"events": {}, "webhooks": {"indexer": own}, "clients": CLIENTS, **store}
    hook.status, hook.headers = 500, {"Retry-After": "600"}
    leader = await start_one("bullhorn", **settings)
    [file, *_] = await add(leader, *"abc")
    ok(await leader.delete(path_of(file)), 204)
    await until_failing(leader)
    hook.status = 204
    return await start_one("bullhorn", **settings) if store else leader


async def test_a_skip_frees_the_events_behind_it(backlogged, hook):
    first, second, *_ = await Reader(backlogged, "bullhorn").rest()
    assert await items(backlogged) == [
        {
            "name": "indexer",
            "connection": "bullhorn",
            "pending": 3,
            "oldest_pending_at": first["timestamp"],
            "next_event_id": first["id"],
            "last_error": "it answered 500",
        }
    ]
    problem(await skip(backlogged, second["id"]), 409, "not_next")

    with capture_logs() as lines:
        replies = await asyncio.gather(skip(backlogged, first["id"]), skip(backlogged, first["id"]))
        await eventually(lambda: sum(line["event"] == "request" for line in lines) == 2)

    assert sorted(reply.status_code for reply in replies) == [204, 409]
    [line] = [line for line in lines if line.get("status") == 204]
    assert (line["caller"], line["webhook"], line["event_id"]) == ("ops", "indexer", first["id"])
    assert names(await hook.take(2)) == "bc"

    async def caught_up():
        [item] = await items(backlogged)
        return list(item.values())[2:] == [0, None, None, None]

    await eventually(caught_up)


async def test_a_replay_starts_at_once_and_skips_nothing(backlogged, hook):
    ok(await replay(backlogged, FAR_AHEAD), 204)
    assert names(await hook.take(3)) == "abc"
    ok(await replay(backlogged, hook.accepted[1]["timestamp"]), 204)
    assert names(await hook.take(5))[-2:] == "bc"
    assert "`since`" in problem(await replay(backlogged, "today"), 400, "invalid_request")["detail"]
    problem(await replay(backlogged, LONG_AGO, "other"), 404, "not_found")


async def test_a_410_stops_a_webhook_until_a_replay(start_gateway, hook, store):
    api = await start_gateway(events={}, webhooks={"indexer": hook.settings()}, **store)
    hook.status = 410
    await add(api, "a")
    assert "410" in (await until_failing(api))["last_error"]
    await api.add("4hse", PROJECT, "b", b"x")
    await eventually(lambda: api.metric("webhook_lag_seconds"))
    await Reader(api, "bullhorn", "now").page(wait=1)  # longer than the first pause
    assert len(hook.requests) == 1
    assert sum(item["pending"] for item in await items(api)) == 2

    hook.status = 204
    ok(await replay(api, FAR_AHEAD), 204)
    assert sorted(names(await hook.take(2))) == ["a", "b"]


async def test_an_admin_reaches_only_its_own_connections(start_gateway, hook):
    webhooks = {"indexer": hook.settings(), "ats": hook.settings(connections=["bullhorn"])}
    clients = {"ops": CLIENTS["ops"] | {"connections": ["hh"]}}
    api = await start_gateway(events={}, webhooks=webhooks, clients=clients)
    assert [(item["name"], item["connection"]) for item in await items(api)] == [("indexer", "hh")]
    problem(await replay(api, LONG_AGO, "ats"), 403, "forbidden")


async def test_a_rename_warns_of_waiting_events_until_they_are_replayed(
    tmp_path, bullhorn, hook, store
):
    def gateway(name):
        settings = {"events": {}, "webhooks": {name: hook.settings()}, **store}
        return gateway_in_process(settings_for(tmp_path, {"bullhorn": bullhorn}, **settings))

    async with gateway("before") as api:
        await add(api, "a")
        await hook.take(1)
        hook.status = 500
        await add(api, "b")
        since = (await until_failing(api))["oldest_pending_at"]
    hook.status = 204
    with capture_logs() as lines:
        async with gateway("indexer") as api:
            [line] = await eventually(lambda: [each for each in lines if "webhook" in each])
            assert (line["event"], line["webhook"]) == ("webhook abandoned", "before")
            detail = (await warnings(api))["webhook_abandoned"]
            assert "webhook before" in detail
            assert since in detail
            ok(await replay(api, since), 204)
            assert names(await hook.take(2)) == "ab"
            assert await warnings(api) == {}
