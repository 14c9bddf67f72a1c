"""The feed's route, on both stores."""

import asyncio

import pytest

from gateway.sandbox.samples import sample_png
from tests.events.support import CANDIDATE, PROJECT, Reader, reader_at_end, summary, watching
from tests.support.client import ok, path_of, problem
from tests.support.gateways import gateway_in_process, settings_for
from tests.support.steps import NO_CACHE
from tests.support.waiting import eventually


async def test_each_write_is_announced_once_and_in_order(start_one, store):
    api = await start_one("4hse", events={}, clients={"portal": {"key": "k"}}, **store)
    keyed = {"Idempotency-Key": "one"}
    file = await api.add("4hse", PROJECT, "a.txt", b"a", keyed)
    await api.add("4hse", PROJECT, "a.txt", b"a", keyed)
    problem(await api.upload("4hse", PROJECT, "a.txt", b"b"), 409, "already_exists")
    ok(await api.put(path_of(file, "/content"), content=b"longer"))
    moved = ok(await api.patch(path_of(file), json={"name": "b.txt"}))
    ok(await api.delete(path_of(moved)), 204)

    events = await Reader(api, "4hse").rest()

    assert summary(events) == [
        ("created", "a.txt"),
        ("updated", "a.txt"),
        ("updated", "b.txt"),
        ("deleted", None),
    ]
    assert events[2]["data"] == {
        "connection": "4hse",
        "parent": PROJECT,
        "attachment_id": moved["id"],
        "previous_id": file["id"],
        "source": "gateway",
        "client": "portal",
        "attachment": moved,
    }
    assert len({event["id"] for event in events}) == 4


async def test_a_cursor_goes_on_where_its_page_ended(start_one, store):
    api = await start_one("bullhorn", events={}, **store)
    await api.add("bullhorn", CANDIDATE, "before.txt", b"x")
    reader = await reader_at_end(api, "bullhorn")
    names = [f"{number}.txt" for number in range(20)]
    for name in names:
        await api.add("bullhorn", CANDIDATE, name, b"x")

    pages = [await reader.page(limit=18) for _ in range(3)]

    assert [[name for _, name in summary(page)] for page in pages] == [names[:18], names[18:], []]


async def test_a_waiting_reader_is_woken_by_a_write(start_one, store):
    api = await start_one("bullhorn", events={}, **store)
    reader = await reader_at_end(api, "bullhorn")
    assert await reader.page(wait=0.05) == []
    waiting = asyncio.create_task(reader.page(wait=50))
    await api.add("bullhorn", CANDIDATE, "cv.txt", b"x")
    assert summary(await waiting) == [("created", "cv.txt")]


async def test_waiting_readers_share_one_connection(start_pair, redis_server):
    one, other = await start_pair("bullhorn", events={})
    cursor = (await reader_at_end(one, "bullhorn")).cursor
    readers = [Reader(one, "bullhorn", cursor) for _ in range(40)]
    waiting = asyncio.gather(*(reader.page(wait=50) for reader in readers))
    blocked = []

    def sampled():
        blocked.append(redis_server.client.info("clients")["blocked_clients"])
        return sum(blocked) >= 15

    await eventually(sampled)
    await other.add("bullhorn", CANDIDATE, "cv.txt", b"x")

    assert [summary(page) for page in await waiting] == [[("created", "cv.txt")]] * 40
    assert max(blocked) == 1


async def test_size_bounds_the_feed(start_one, store):
    api = await start_one("bullhorn", events={"max_size": "25kB"}, **store)
    behind, abreast = await reader_at_end(api, "bullhorn"), await reader_at_end(api, "bullhorn")
    for name in "abcd":
        await api.add("bullhorn", CANDIDATE, name, b"x", description="d" * 10_000)
        assert summary(await abreast.rest()) == [("created", name)]

    assert "`cursor`" in problem(await behind.ask(), 410, "cursor_expired")["detail"]
    assert summary(await Reader(api, "bullhorn").rest()) == [("created", "c"), ("created", "d")]


async def test_age_bounds_the_feed_but_expires_no_cursor_that_missed_nothing(start_one, store):
    api = await start_one("bullhorn", events={"retention": 0.2}, **store)
    behind = await reader_at_end(api, "bullhorn")
    await api.add("bullhorn", CANDIDATE, "cv.txt", b"x")
    abreast = await reader_at_end(api, "bullhorn")

    async def dropped():
        return await Reader(api, "bullhorn").page() == []

    await eventually(dropped)
    problem(await behind.ask(), 410, "cursor_expired")
    assert await abreast.page() == []


async def test_events_and_cursors_outlive_a_restart(tmp_path, bullhorn, store):
    settings = settings_for(tmp_path, {"ats": bullhorn}, events={}, **store)
    async with gateway_in_process(settings) as api:
        reader = await reader_at_end(api, "ats")
        await api.add("ats", CANDIDATE, "cv.txt", b"x")
    async with gateway_in_process(settings) as reader.api:
        assert summary(await reader.rest()) == [("created", "cv.txt")]


async def test_a_client_sees_only_its_parents(start_one):
    inside, outside = f"{PROJECT}in/", f"{PROJECT}inner/"
    clients = {"all": {"key": "all"}, "some": {"key": "some", "parents": {"4hse": [inside]}}}
    api = await start_one("4hse", events={}, clients=clients)
    file = await api.add("4hse", outside, "a.txt", b"x")
    moved_in = ok(await api.patch(path_of(file), json={"parent": inside}))
    moved_out = ok(await api.patch(path_of(moved_in), json={"parent": outside, "name": "b.txt"}))
    ok(await api.delete(path_of(moved_out)), 204)
    reader = Reader(api, "4hse", headers={"Authorization": "Bearer some"})

    events = [*await reader.page(limit=1), *await reader.page(limit=1), *await reader.rest()]

    assert summary(events) == [("created", "a.txt"), ("deleted", None)]
    for data in (event["data"] for event in events):
        assert (data["parent"], data["attachment_id"]) == (inside, moved_in["id"])
        assert data["previous_id"] is None


async def test_since_starts_at_a_time(start_one, store):
    api = await start_one("bullhorn", events={}, **store)
    for name in "abc":
        await api.add("bullhorn", CANDIDATE, name, b"x")
    events = await Reader(api, "bullhorn").rest()
    stamps = [event["timestamp"] for event in events]

    for since in ("0001-01-01T00:00:00Z", *stamps, "9999-01-01T00:00:00Z"):
        reader = Reader(api, "bullhorn")
        wanted = [event for event in events if event["timestamp"] >= since]
        assert await reader.page(since=since, limit=1) + await reader.rest() == wanted
    await api.add("bullhorn", CANDIDATE, "d", b"x")
    assert summary(await reader.rest()) == [("created", "d")]


async def test_since_refuses_a_time_whose_events_were_dropped(start_one, store):
    api = await start_one("bullhorn", events={"max_size": "15kB"}, **store)
    reader, events = Reader(api, "bullhorn"), []
    for name in "ab":
        await api.add("bullhorn", CANDIDATE, name, b"x", description="d" * 10_000)
        events += await reader.rest()

    reply = await Reader(api, "bullhorn").ask(since=events[0]["timestamp"])
    assert "`since`" in problem(reply, 410, "cursor_expired")["detail"]
    assert await Reader(api, "bullhorn").page(since=events[1]["timestamp"]) == events[1:]


async def test_parent_narrows_the_feed(start_gateway):
    some = {"key": "some", "parents": {"bullhorn": [CANDIDATE]}}
    api = await start_gateway(events={}, clients={"all": {"key": "all"}, "some": some})
    for parent in (CANDIDATE, "JobOrder/123", "Placement/123"):
        await api.add("bullhorn", parent, parent[0], b"x")
    for parent in (f"{PROJECT}in/deep/", f"{PROJECT}inner/"):
        await api.add("4hse", parent, parent.split("/")[-2], b"x")

    async def names(connection, *parents):
        return [name for _, name in summary(await Reader(api, connection).page(parent=parents))]

    assert await names("bullhorn", "joborder/123") == ["J"]
    assert await names("bullhorn", "Candidate/*", "Placement/123") == ["C", "P"]
    assert await names("bullhorn", "Candidate/12") == []
    assert await names("4hse", f"{PROJECT}in") == ["deep"]
    confined = Reader(api, "bullhorn", headers={"Authorization": "Bearer some"})
    problem(await confined.ask(parent="JobOrder/123"), 403, "forbidden")
    for connection, parent in (("bullhorn", "CV/1"), ("bullhorn", ""), ("4hse", f"{PROJECT}*")):
        problem(await Reader(api, connection).ask(parent=parent), 400, "invalid_request")


@pytest.mark.parametrize("read", ["get", "list", "wait", "watch"])
async def test_the_end_of_processing_is_one_update(start_pair, hh, read):
    own = watching("portfolio") if read == "watch" else None
    one, other = await start_pair("hh", own, events={})
    hh.switches.processing_delay = 600
    query = {"wait": 30} if read == "wait" else {}
    uploading = asyncio.create_task(one.add("hh", "portfolio", "a.png", sample_png(8, 8), **query))
    reader = Reader(other, "hh")
    [created] = await reader.take(1)
    hh.switches.processing_delay = 0
    file = await uploading
    for api in (one, other):
        if read == "get":
            ok(await api.get(path_of(file), headers=NO_CACHE))
        if read == "list":
            ok(await api.page("hh", "portfolio", NO_CACHE))

    [updated] = await reader.take(1)
    assert created["data"]["attachment"]["status"] == "processing"
    assert updated["type"] == "attachment.updated"
    assert updated["data"]["attachment"] == ok(await other.get(path_of(file), headers=NO_CACHE))
    assert updated["data"]["attachment"]["status"] == "ready"
    assert await reader.rest() == []


async def test_bad_requests_name_their_cause(start_gateway, vendors):
    hh = {k: v for k, v in vendors["hh"].connection_settings().items() if not k.endswith("_token")}
    connections = {**vendors, "people": {**hh, "auth": "caller"}}
    clients = {"app": {"key": "app"}, "writer": {"key": "writer", "actions": ["write"]}}
    api = await start_gateway(connections, events={}, clients=clients)
    cursor = (await reader_at_end(api, "bullhorn")).cursor
    foreign = (await reader_at_end(api, "hh")).cursor

    for bad in ("nonsense", "0-0", cursor[:-1], cursor.replace("e1.1", "e1.2"), foreign):
        reply = await Reader(api, "bullhorn", bad).ask()
        assert "`cursor`" in problem(reply, 400, "invalid_request")["detail"]
    for name, value in (("wait", 61), ("wait", "nan"), ("limit", 0), ("since", "yesterday")):
        reply = await Reader(api, "bullhorn").ask(**{name: value})
        assert f"`{name}`" in problem(reply, 400, "invalid_request")["detail"]
    reply = await Reader(api, "bullhorn", cursor).ask(since="2026-01-05T09:30:00Z")
    assert "not both" in problem(reply, 400, "invalid_request")["detail"]
    writer = Reader(api, "bullhorn", headers={"Authorization": "Bearer writer"})
    problem(await writer.ask(), 403, "forbidden")
    reply = await Reader(api, "people").ask()
    assert 'auth = "caller"' in problem(reply, 422, "unsupported_operation")["detail"]


@pytest.mark.parametrize("cursor", ["", "now"])
async def test_the_feed_is_off_until_it_is_set(start_one, cursor):
    reply = await Reader(await start_one("bullhorn"), "bullhorn", cursor).ask()
    assert "[events]" in problem(reply, 422, "unsupported_operation")["detail"]


async def test_a_shutdown_ends_a_wait(start_processes, bullhorn, redis_server):
    [replica] = await start_processes(1, {"ats": bullhorn}, events={}, redis_url=redis_server.url)
    reader = await reader_at_end(replica.client, "ats")
    waiting = asyncio.create_task(reader.page(wait=50))
    await eventually(lambda: redis_server.client.info("clients")["blocked_clients"])

    assert await replica.stop() == 0
    assert await waiting == []
    assert replica.events("stopped")[0]["cut_off"] == 0
