"""The registry of replicas, and what an idle replica costs Redis."""

import asyncio
import itertools
import time

import pytest
from structlog.testing import capture_logs

from gateway.store.contract import make_key
from gateway.store.redis.replicas import SEEN_KEY
from gateway.supervisor import Supervisor
from tests.support.relay import Relay
from tests.support.steps import until_redis_is
from tests.support.waiting import eventually

EPOCH = make_key("group", "epoch")


async def test_an_idle_replica_sends_under_five_commands_for_each_heartbeat(
    start_gateway, redis_server
):
    await until_redis_is("up", await start_gateway(redis_url=redis_server.url, events={}))
    redis, counts, polls = redis_server.client, {}, itertools.count()

    def count_at_each_heartbeat():
        stats = redis.info("commandstats")
        total = sum(each["calls"] for each in stats.values()) - next(polls)
        counts[stats["cmdstat_zadd"]["calls"]] = total
        return len(counts) > 5

    await eventually(count_at_each_heartbeat)
    # The first is that of the start, and the last has only begun.
    _, first, *_, last, _ = counts
    assert (counts[last] - counts[first]) / (last - first) <= 5


async def test_replicas_list_what_the_others_publish_until_they_leave(open_store, redis_server):
    one, other, silent = [await open_store({"redis_url": redis_server.url}) for _ in range(3)]

    async def listed(expected):
        return await silent.replicas.published() == expected

    for info in (b"started", b"reloaded"):
        one.replicas.publish(b"one")
        other.replicas.publish(info)
        await eventually(lambda i=info: listed({one.replicas.id: b"one", other.replicas.id: i}))
    assert silent.replicas.alive == {each.replicas.id for each in (one, other, silent)}
    await other.close()
    assert await listed({one.replicas.id: b"one"})


async def test_a_missing_replicas_keys_are_reset_by_one_that_does_not_share_them(
    open_store, redis_server
):
    redis, others_epoch = redis_server.client, make_key("other", "epoch")
    async with Relay(redis_server) as relay:
        missing = await open_store({"redis_url": relay.url})
        await open_store({"redis_url": redis_server.url}, groups=["other"])
        redis.mset({EPOCH: "token", others_epoch: "token"})
        relay.cut()
        redis.zadd(SEEN_KEY, {missing.replicas.id: time.time() - 3})
        await eventually(lambda: redis.zscore(SEEN_KEY, missing.replicas.id) is None)
    assert redis.mget(EPOCH, others_epoch) == [None, b"token"]


@pytest.mark.parametrize("cause", ["request", "flush"])
async def test_a_recheck_request_and_a_flush_wake_the_waiters(open_store, redis_server, cause):
    one, other = [await open_store({"redis_url": redis_server.url}) for _ in range(2)]
    waiting = asyncio.ensure_future(other.replicas.wait_for_recheck(600))
    assert not other.replicas.rechecking
    if cause == "request":
        one.replicas.request_recheck()
    else:
        redis_server.client.flushall()
    await asyncio.wait_for(waiting, 15)


async def test_a_heartbeat_that_crashes_is_counted_and_started_again(open_store, redis_server):
    crashes = []
    store = await open_store({"redis_url": redis_server.url}, tasks=Supervisor(crashes.append))
    redis = redis_server.client
    redis.set(EPOCH, "token")
    with capture_logs() as logs:
        redis.zadd(SEEN_KEY, {b"\xff is no text": time.time()})
        await eventually(lambda: crashes)
    assert (crashes[0], store.available) == ("redis_heartbeat", False)
    assert "background work failed" in [line["event"] for line in logs]
    redis.zrem(SEEN_KEY, b"\xff is no text")
    await eventually(lambda: store.available)
    assert await store.get([EPOCH]) == [None]
