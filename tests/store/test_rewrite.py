"""The search by which an erasure finds what a store holds."""

import pytest

from gateway.store.contract import StoreUnavailable, make_key
from gateway.store.local.store import MemoryStore
from tests.store.acl import documented_user
from tests.support.redis_topologies import ClusterRedis


async def assert_rewrites(store, group):
    keys = [make_key(group, "kind", str(number)) for number in range(120)]
    others = [make_key(group, "kinder", "1"), make_key(group + "2", "kind", "1")]
    for number, key in enumerate(keys + others):
        await store.put(key, b"%d" % (number % 3), 60, evictable=bool(number % 2))
    durable = store.durable_value(group, "name", store.now())
    await durable.replace(b"", b"1")
    edit = {b"0": b"", b"1": b"new", b"2": b"2"}.get
    await store.rewrite(make_key(group, "kind", ""), edit)
    assert await store.get(keys) == [None, b"new", b"2"] * 40
    assert [await store.load(key) or (await store.get([key]))[0] for key in others] == [b"0", b"1"]
    await store.rewrite_durable_values(group, edit)
    assert await durable.read() == b"new"


async def test_in_the_process(tmp_path):
    await assert_rewrites(MemoryStore(tmp_path, 1 << 20), "a")


async def test_on_every_shard_of_a_cluster_under_the_documented_acl(deploy, open_store):
    cluster = await deploy(ClusterRedis)
    store = await open_store(cluster.settings | documented_user(*cluster.servers), groups="abc")
    for group in "abc":  # one on each shard
        await assert_rewrites(store, group)
    for shard in cluster.shards:
        [key] = shard.primary.client.keys("*:kind:4")
        assert 0 < shard.primary.client.ttl(key) <= 60
    documented_user(cluster.shards[1].primary, changes=["-scan"])
    with pytest.raises(StoreUnavailable, match="denies SCAN"):
        await store.rewrite(make_key("a", "kind", ""), bytes)
    assert store.state == "up"
