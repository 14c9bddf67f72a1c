"""A failover loses no token, doubles no upload and revives no cache entry."""

import asyncio
import itertools

import pytest

from gateway.store.contract import StoreUnavailable, UnconfirmedWriteError, make_key
from tests.store.acl import documented_user
from tests.support.client import ok, problem
from tests.support.gateways import gateway_in_process, settings_for
from tests.support.redis_topologies import ClusterRedis, ReplicatedRedis, SentinelRedis
from tests.support.relay import Relay
from tests.support.steps import (
    NO_CACHE,
    copies_of,
    held_back,
    is_hit,
    listing,
    names,
    until_redis_is,
    until_status,
    upload,
)
from tests.support.waiting import eventually

KEY = make_key("group", "record")
NO_INFO = ["-info"]


def until_state(state, store):
    return eventually(lambda: store.state == state, what=f"Redis to be {state}")


def cut_off(replica):
    """It keeps what it has, and gets no more."""
    replica.client.replicaof("127.0.0.1", replica.port)


async def until_all_cache_hits(*gateways):
    for api in gateways:
        await eventually(lambda api=api: is_hit(api))


@pytest.mark.parametrize(
    ("kind", "shape"), [(SentinelRedis, {"sentinels": 3}), (ClusterRedis, {"replicas": 1})]
)
async def test_tokens_and_records_outlast_a_crash_and_a_planned_failover(
    deploy, tmp_path, bullhorn, hh, kind, shape
):
    redis = await deploy(kind, **shape)
    settings = redis.settings | documented_user(*redis.servers)
    document = settings_for(tmp_path, {"bullhorn": bullhorn, "hh": hh}, **settings)
    async with gateway_in_process(document) as staying:
        for key, kill in (("crash", True), ("planned", False)):
            async with gateway_in_process(document) as leaving:
                hh.expire_tokens()
                await until_status(200, lambda: listing(leaving, "hh", NO_CACHE))
                first = await until_status(201, lambda key=key: upload(leaving, key, key=key))
            await asyncio.to_thread(redis.fail_over, kill=kill)
            again = await until_status(201, lambda key=key: upload(staying, key, key=key))
            assert (again.json(), copies_of(bullhorn, key)) == (first.json(), 1)
            await until_status(201, lambda key=key: upload(staying, "next", key=f"after {key}"))
            await asyncio.to_thread(redis.heal)
            documented_user(*redis.servers)
    async with gateway_in_process(document) as fresh:
        ok(await listing(fresh, "hh", NO_CACHE))
    assert hh.count("token") == 2


@pytest.mark.parametrize("kill", [True, False])
async def test_no_confirmed_write_is_lost_in_a_failover_under_load(deploy, open_store, kill):
    redis = await deploy(SentinelRedis, replicas=2)
    store, confirmed, numbers = await open_store(redis.settings), [], itertools.count()

    async def write():
        for number in numbers:
            try:
                await store.save(f"{KEY}:{number}", b"kept")
                confirmed.append(f"{KEY}:{number}")
            except StoreUnavailable:
                await asyncio.sleep(0.01)

    writers = [asyncio.ensure_future(write()) for _ in range(3)]
    await eventually(lambda: len(confirmed) > 20)
    await asyncio.to_thread(redis.fail_over, kill=kill)
    before = len(confirmed)
    await eventually(lambda: len(confirmed) > before + 200, patience=30)
    for writer in writers:
        writer.cancel()
    await asyncio.wait(writers)
    assert redis.shard.primary.client.exists(*confirmed) == len(confirmed)


async def test_nothing_is_done_that_a_lagging_replica_would_forget(
    deploy, start_gateway, bullhorn, hh
):
    redis = await deploy(SentinelRedis)
    [replica] = redis.shard.replicas
    api = await start_gateway(**redis.settings, redis_timeout=2)
    await until_all_cache_hits(api)
    replica.freeze()
    hh.expire_tokens()
    assert "replica" in problem(await upload(api, key="k"), 503, "unavailable")["detail"]
    assert "replica" in problem(await listing(api, "hh"), 503, "unavailable")["detail"]
    assert (copies_of(bullhorn), hh.count("token")) == (0, 0)
    await until_redis_is("degraded", api)
    assert await api.metric("store_up") == 0
    await until_all_cache_hits(api)
    replica.thaw()
    await until_redis_is("up", api)
    ok(await upload(api, key="k"), 201)
    ok(await listing(api, "hh"))


@pytest.mark.parametrize("changes", [[], NO_INFO], ids=["info", "no info"])
async def test_a_replica_that_left_stops_durable_writes_only_for_a_while(
    deploy, open_store, changes
):
    redis = await deploy(ReplicatedRedis)
    user = documented_user(*redis.servers, changes=changes)
    store = await open_store(redis.settings | user, timeout=2)
    await store.save(KEY, b"first")
    assert redis.shard.replicas[0].client.get(KEY) == b"first"
    redis.shard.replicas[0].kill()
    with pytest.raises(UnconfirmedWriteError):
        await store.save(KEY, b"second")
    await store.put(f"{KEY}:cached", b"value", 60)
    await until_state("up", store)
    await store.save(KEY, b"third")


async def test_one_replica_that_keeps_up_is_enough(deploy, open_store):
    redis = await deploy(ReplicatedRedis, replicas=2)
    store = await open_store(redis.settings, timeout=1)
    lagging, current = redis.shard.replicas
    lagging.freeze()
    for value in (b"first", b"second"):
        await store.save(KEY, value)
        assert current.client.get(KEY) == value


@pytest.mark.parametrize("changes", [[], NO_INFO], ids=["info", "no info"])
@pytest.mark.parametrize("ending", ["demoted", "killed"])
async def test_an_endpoint_that_passes_to_a_stale_replica_revives_no_entry(
    deploy, start_one, ending, changes
):
    redis = await deploy(ReplicatedRedis)
    old, new = redis.servers
    async with Relay(old) as endpoint:
        user = documented_user(old, new, changes=changes)
        gateways = [await start_one("bullhorn", redis_url=endpoint.url, **user) for _ in range(2)]
        await until_all_cache_hits(*gateways)
        await asyncio.to_thread(redis.shard.wait_for_replicas)
        cut_off(new)
        ok(await upload(gateways[0]), 201)
        assert new.client.keys("*:entry:*")
        new.client.replicaof("NO", "ONE")
        endpoint.upstream = new
        if ending == "killed":
            old.kill()
        else:
            old.client.replicaof("127.0.0.1", new.port)

        async def cached_anew(api):
            reply = await listing(api)
            assert "new.pdf" in names(reply)
            return "hit" in reply.headers["cache-status"]

        await asyncio.gather(*(eventually(lambda a=api: cached_anew(a)) for api in gateways))
        await until_status(201, lambda: upload(gateways[1], "keyed.pdf", key="k"))
        assert new.client.keys("*:idempotency:*")


async def test_a_replica_that_starts_after_a_failover_revives_no_entry(deploy, open_store):
    redis = await deploy(ReplicatedRedis)
    [new] = redis.shard.replicas
    epoch = make_key("group", "epoch")
    await (await open_store(redis.settings)).put(epoch, b"token", 60)
    await eventually(lambda: new.client.exists(epoch) and new.client.keys("*:server"))
    assert await (await open_store(redis.settings)).get([epoch]) == [b"token"]
    redis.fail_over()
    assert await (await open_store(redis.settings)).get([epoch]) == [None]


async def test_a_token_that_rotates_during_a_failover_is_saved_before_the_gateway_stops(
    deploy, tmp_path, hh
):
    redis = await deploy(SentinelRedis)
    document = settings_for(tmp_path, {"hh": hh}, **redis.settings)
    async with gateway_in_process(document) as api:
        hh.expire_tokens()
        async with held_back(hh, "token", listing(api, "hh")) as refreshing:
            redis.shard.primary.kill()
        ok(await refreshing)
        await asyncio.to_thread(redis.fail_over)
    async with gateway_in_process(document) as api:
        ok(await listing(api, "hh", NO_CACHE))
    assert hh.count("token") == 1


async def test_a_wait_for_entries_ends_when_a_primary_that_hangs_is_replaced(deploy, open_store):
    redis = await deploy(SentinelRedis)
    store, old = await open_store(redis.settings, timeout=1), redis.shard.primary
    waiting = asyncio.ensure_future(store.await_entries(KEY, "0", 600))
    await eventually(lambda: b"xread" in old.client.execute_command("CLIENT", "LIST"))
    old.freeze()
    await asyncio.to_thread(redis.fail_over, kill=False)
    with pytest.raises(StoreUnavailable):
        await asyncio.wait_for(waiting, 30)
    await until_state("up", store)
    redis.shard.primary.client.xadd(KEY, {"field": "value"})
    assert await store.await_entries(KEY, "0", 600)


async def test_sentinels_that_are_dead_or_behind_do_not_mislead(deploy, open_store, redis_server):
    redis = await deploy(SentinelRedis, sentinels=3)
    await asyncio.to_thread(redis.fail_over)
    await asyncio.to_thread(redis.heal)
    behind, dead, _ = redis.sentinels
    dead.kill()
    behind.client.sentinel_remove("mymaster")
    behind.client.sentinel_monitor("mymaster", "127.0.0.1", redis_server.port, 3)
    store = await open_store(redis.settings)
    await until_state("up", store)
    await store.put(KEY, b"value", 60)
    assert redis.shard.primary.client.get(KEY) == b"value"
    for sentinel in redis.sentinels:
        sentinel.kill()
    redis.shard.primary.client.client_kill_filter(_type="normal")
    await until_state("down", store)
    await until_state("up", store)


async def test_a_replica_that_joined_the_cluster_later_is_found_once_it_takes_over(
    deploy, open_store
):
    redis = await deploy(ClusterRedis, shards=1)
    [shard], store = redis.shards, await open_store(redis.settings)
    primary = shard.primary.client
    await asyncio.to_thread(redis.add_replica, shard)
    await store.save(KEY, b"kept")
    primary.config_resetstat()
    await eventually(
        lambda: primary.info("commandstats").get("cmdstat_zadd", {}).get("calls", 0) > 2,
        what="two seconds of heartbeats, in which the store looks for replicas",
    )
    await asyncio.to_thread(redis.fail_over)
    await eventually(lambda: store.failures and store.state == "up")
    assert await store.load(KEY) == b"kept"


async def test_a_slot_that_moves_between_primaries_is_followed(deploy, open_store):
    redis = await deploy(ClusterRedis, shards=2)
    store = await open_store(redis.settings | documented_user(*redis.servers))
    source = redis.shard_of(KEY).primary
    [target] = (server for server in redis.servers if server is not source)

    def cluster(server, *words):
        return server.client.execute_command("CLUSTER", *words)

    await store.save(KEY, b"before")
    slot = cluster(source, "KEYSLOT", KEY)
    cluster(target, "SETSLOT", slot, "IMPORTING", cluster(source, "MYID"))
    cluster(source, "SETSLOT", slot, "MIGRATING", cluster(target, "MYID"))
    await store.save(f"{KEY}:new", b"meanwhile")
    assert await store.load(f"{KEY}:new") == b"meanwhile"
    while keys := cluster(source, "GETKEYSINSLOT", slot, 100):
        source.client.migrate("127.0.0.1", target.port, keys, 0, 5000, replace=True)
    for server in (target, source):
        cluster(server, "SETSLOT", slot, "NODE", cluster(target, "MYID"))
    assert await store.get([KEY, f"{KEY}:new"]) == [b"before", b"meanwhile"]
    assert store.state == "up"
    target.client.config_set("maxmemory", 1)
    await until_state("degraded", store)
