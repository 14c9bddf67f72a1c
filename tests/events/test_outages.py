"""Whatever happens to Redis, a reader misses nothing or gets 410."""

import asyncio

import pytest

from gateway.sandbox import Fault
from tests.events.support import (
    CANDIDATE,
    Hook,
    Reader,
    polls,
    reader_at_end,
    summary,
    wait_for_expiry,
    watching,
)
from tests.store.acl import documented_user
from tests.support.client import ok, path_of, problem
from tests.support.redis_topologies import ClusterRedis, SentinelRedis
from tests.support.relay import Relay
from tests.support.steps import until_redis_is
from tests.support.waiting import eventually


@pytest.fixture
async def relay(redis_server):
    async with Relay(redis_server) as running:
        yield running


async def test_events_of_an_outage_keep_their_order_across_replicas(start_one, relay):
    one, other = [await start_one("bullhorn", events={}, redis_url=relay.url) for _ in range(2)]
    reader = await reader_at_end(one, "bullhorn")
    for api in (one, other):
        await api.items("bullhorn", CANDIDATE)
    relay.cut()
    first = await one.add("bullhorn", CANDIDATE, "a.txt", b"x")
    second = await other.add("bullhorn", CANDIDATE, "b.txt", b"x")
    ok(await other.delete(path_of(first)), 204)
    ok(await one.delete(path_of(second)), 204)
    problem(await reader.ask(), 503, "unavailable")
    relay.restore()

    events = await reader.take(4)

    assert [verb for verb, _ in summary(events)] == ["created", "created", "deleted", "deleted"]
    assert [event["data"]["attachment_id"] for event in events] == [first["id"], second["id"]] * 2


async def test_an_event_that_another_has_overtaken_is_a_reported_loss(
    start_one, relay, redis_server
):
    cut_off = await start_one("bullhorn", events={}, redis_url=relay.url)
    other = await start_one("bullhorn", events={}, redis_url=redis_server.url)
    await cut_off.items("bullhorn", CANDIDATE)
    reader = await reader_at_end(other, "bullhorn")
    relay.cut()
    file = await cut_off.add("bullhorn", CANDIDATE, "a.txt", b"x")
    ok(await other.delete(path_of(file)), 204)
    relay.restore()

    await wait_for_expiry(reader)
    assert summary(await Reader(other, "bullhorn").rest()) == [("deleted", None)]


async def test_a_watch_repeats_no_event_that_a_full_redis_holds_back(
    start_one, redis_server, bullhorn
):
    settings = {"events": {}, "redis_url": redis_server.url}
    watcher = await start_one("bullhorn", watching(CANDIDATE), **settings)
    writer = await start_one("bullhorn", **settings)
    await polls(watcher)
    await writer.items("bullhorn", CANDIDATE)
    reader = await reader_at_end(writer, "bullhorn")
    slow_poll = bullhorn.inject(Fault(delay=0.5), on="list")
    await eventually(lambda: slow_poll.hits)
    redis_server.client.config_set("maxmemory", 1)
    try:
        await writer.add("bullhorn", CANDIDATE, "a.txt", b"x")
        await eventually(lambda: all(call.ended for call in bullhorn.calls))
        await until_redis_is("degraded", watcher)
    finally:
        redis_server.client.config_set("maxmemory", 0)
    await polls(watcher)

    assert [event["data"]["source"] for event in await reader.take(1)] == ["gateway"]


async def test_a_watch_repeats_no_event_of_a_replica_that_finds_redis_later(
    start_one, relay, redis_server
):
    async with Relay(redis_server) as slower:
        watcher = await start_one("bullhorn", watching(CANDIDATE), events={}, redis_url=relay.url)
        writer = await start_one("bullhorn", events={}, redis_url=slower.url)
        await polls(watcher)
        await writer.items("bullhorn", CANDIDATE)
        reader = await reader_at_end(watcher, "bullhorn")
        relay.cut()
        slower.cut()
        await writer.add("bullhorn", CANDIDATE, "a.txt", b"x")
        await until_redis_is("down", watcher)
        relay.restore()
        await until_redis_is("up", watcher)
        relay.requests.clear()
        await eventually(lambda: b":watch" in relay.requests, what="the watch to go on")
        slower.restore()
        await polls(watcher)

        assert [event["data"]["source"] for event in await reader.take(1)] == ["gateway"]


async def test_a_lost_reply_doubles_no_event(start_one, relay, redis_server):
    api = await start_one("bullhorn", events={}, redis_url=relay.url)
    direct = await start_one("bullhorn", events={}, redis_url=redis_server.url)
    reader = await reader_at_end(direct, "bullhorn")
    relay.held_word = b"attachment.created"
    relay.flowing.clear()
    upload = asyncio.create_task(api.add("bullhorn", CANDIDATE, "a.txt", b"x"))
    assert summary(await reader.take(1)) == [("created", "a.txt")]
    relay.cut()
    relay.flowing.set()
    await upload
    relay.restore()
    await api.add("bullhorn", CANDIDATE, "b.txt", b"x")

    assert summary(await reader.take(1)) == [("created", "b.txt")]


async def test_too_many_events_for_an_outage_expire_the_cursors(start_one, relay, bullhorn):
    api = await start_one("bullhorn", events={}, redis_url=relay.url)
    reader = await reader_at_end(api, "bullhorn")
    await api.items("bullhorn", CANDIDATE)
    relay.cut()
    form = {"data": {"description": "d" * 88_000}, "files": {"file": ("a.txt", b"x")}}
    path = f"/v1/connections/bullhorn/attachments?parent={CANDIDATE}"
    for reply in await asyncio.gather(*(api.post(path, **form) for _ in range(100))):
        ok(reply, 201)
    relay.restore()

    await wait_for_expiry(reader)


async def test_a_flush_expires_the_cursors(start_one, redis_server):
    api = await start_one("bullhorn", events={}, redis_url=redis_server.url)
    reader = await reader_at_end(api, "bullhorn")
    await api.add("bullhorn", CANDIDATE, "lost.txt", b"x")
    redis_server.client.flushall()
    await api.add("bullhorn", CANDIDATE, "kept.txt", b"x")

    problem(await reader.ask(), 410, "cursor_expired")
    assert summary(await Reader(api, "bullhorn").rest()) == [("created", "kept.txt")]


async def test_a_redis_that_lost_its_last_entries_expires_the_cursors(start_one, redis_server):
    api = await start_one("bullhorn", events={}, redis_url=redis_server.url)
    await api.add("bullhorn", CANDIDATE, "kept.txt", b"x")
    reader = await reader_at_end(api, "bullhorn")
    redis_server.client.save()
    await api.add("bullhorn", CANDIDATE, "lost.txt", b"x")
    redis_server.kill()
    redis_server.start()

    await wait_for_expiry(reader)
    assert summary(await Reader(api, "bullhorn").rest()) == [("created", "kept.txt")]


async def test_a_replica_that_ends_while_its_events_wait_expires_the_cursors(
    start_processes, start_gateway, relay, bullhorn
):
    settings = {"events": {}, "redis_url": relay.url}
    feeds = {"kill": bullhorn, "stop": bullhorn}  # one for each way to end
    other = await start_gateway(feeds, **settings)
    started = await asyncio.gather(*(start_processes(1, {f: bullhorn}, **settings) for f in feeds))
    doomed = {feed: replica for feed, [replica] in zip(feeds, started, strict=True)}
    for feed, replica in doomed.items():
        await replica.client.add(feed, CANDIDATE, "kept.txt", b"x")
    readers = [await reader_at_end(other, feed) for feed in feeds]
    relay.cut()
    for feed, replica in doomed.items():
        await replica.client.add(feed, CANDIDATE, "lost.txt", b"x")
        await getattr(replica, feed)()
    relay.restore()

    for reader in readers:
        await wait_for_expiry(reader)


async def test_a_loss_that_no_running_replica_saw_expires_the_cursors(
    start_processes, start_one, redis_server, bullhorn
):
    settings = {"events": {}, "redis_url": redis_server.url}
    [witness] = await start_processes(1, {"bullhorn": bullhorn}, **settings)
    await witness.client.add("bullhorn", CANDIDATE, "kept.txt", b"x")
    cursor = (await reader_at_end(witness.client, "bullhorn")).cursor
    redis_server.client.save()
    await witness.client.add("bullhorn", CANDIDATE, "lost.txt", b"x")
    await witness.stop()
    redis_server.kill()
    redis_server.start()

    await wait_for_expiry(Reader(await start_one("bullhorn", **settings), "bullhorn", cursor))


async def test_an_outage_a_death_and_a_stop_expire_nothing_if_they_come_apart(
    start_processes, start_one, relay, redis_server, bullhorn
):
    settings = {"events": {}, "redis_url": relay.url}
    stopped, killed = await start_processes(2, {"bullhorn": bullhorn}, **settings)
    staying = await start_one("bullhorn", **settings)
    reader = await reader_at_end(staying, "bullhorn")
    await stopped.client.add("bullhorn", CANDIDATE, "a.txt", b"x")
    await stopped.stop()
    relay.cut()
    await killed.client.add("bullhorn", CANDIDATE, "b.txt", b"x")
    relay.restore()
    assert len(await reader.take(2)) == 2
    [heartbeats] = redis_server.client.keys("*:feed:*:roll")
    since = redis_server.client.time()[0] * 1000 + 1000
    await eventually(lambda: min(map(int, redis_server.client.hvals(heartbeats))) > since)
    await killed.kill()
    await eventually(lambda: redis_server.client.hlen(heartbeats) == 1, patience=40)

    await staying.add("bullhorn", CANDIDATE, "c.txt", b"x")
    assert summary(await reader.rest()) == [("created", "c.txt")]


async def test_a_failover_loses_nothing(start_one, tmp_path):
    with SentinelRedis(tmp_path / "sentinel") as redis:
        api = await start_one("bullhorn", events={}, **redis.settings)
        reader = await reader_at_end(api, "bullhorn")
        await api.add("bullhorn", CANDIDATE, "a.txt", b"x")
        await asyncio.to_thread(redis.fail_over)
        await api.add("bullhorn", CANDIDATE, "b.txt", b"x")
        assert summary(await reader.take(2)) == [("created", "a.txt"), ("created", "b.txt")]


@pytest.mark.parametrize("changes", [[], ["-info"]])
async def test_the_documented_acl_is_enough_for_a_feed_a_watch_and_a_webhook(
    start_one, redis_server, bullhorn, changes
):
    settings = {"redis_url": redis_server.url} | documented_user(redis_server, changes=changes)
    async with Hook() as hook:
        webhooks = {"indexer": hook.settings()}
        api = await start_one(
            "bullhorn", watching(CANDIDATE), events={}, webhooks=webhooks, **settings
        )
        await polls(api)
        await api.add("bullhorn", CANDIDATE, "a.txt", b"x")
        bullhorn.add_file(CANDIDATE, "b.txt", b"x")
        assert summary(await hook.take(2)) == [("created", "a.txt"), ("created", "b.txt")]

    assert await eventually(lambda: redis_server.client.keys("*:feed:*:roll"))
    assert await api.metric("store_up") == 1


async def test_the_feed_works_on_a_cluster(start_one, tmp_path):
    with ClusterRedis(tmp_path / "cluster") as redis:
        api = await start_one("bullhorn", events={}, **redis.settings)
        waiting = asyncio.create_task((await reader_at_end(api, "bullhorn")).page(wait=50))
        await api.add("bullhorn", CANDIDATE, "a.txt", b"x")
        assert summary(await waiting) == [("created", "a.txt")]
