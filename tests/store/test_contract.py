"""The store's promises hold in the process and on every kind of Redis, open or locked down."""

import asyncio
import re
import secrets
from pathlib import Path

import pytest

import gateway
from gateway.store.contract import make_key
from gateway.store.contract.lock_queue import Conflict
from gateway.store.local.store import MemoryStore
from gateway.store.redis.acl import ERASURE_COMMANDS, KNOWN_COMMANDS
from tests.store.acl import PASSWORD, documented_user
from tests.support.redis_server import OPEN, Security, speaks_tls
from tests.support.redis_topologies import ClusterRedis, ReplicatedRedis, SentinelRedis
from tests.support.waiting import eventually

KINDS = {"replicated": ReplicatedRedis, "sentinel": SentinelRedis, "cluster": ClusterRedis}
ADD_ENTRY = "return redis.call('XADD', KEYS[1], '*', 'field', ARGV[1])"


@pytest.fixture(scope="module", params=[f"{kind}{tls}" for kind in KINDS for tls in ("", " tls")])
def deployment(request, tmp_path_factory):
    """With TLS come an awkward password and a user who has just the documented ACL."""
    kind, _, locked = request.param.partition(" ")
    if locked and not speaks_tls():
        pytest.skip("this Redis was built without TLS")
    directory = tmp_path_factory.mktemp("deployment")
    security = Security.with_tls(directory, PASSWORD) if locked else OPEN
    with KINDS[kind](directory, security=security) as redis:
        redis.access = redis.settings | (documented_user(*redis.servers) if locked else {})
        yield redis


@pytest.fixture
async def redis_store(deployment, open_store):
    return await open_store(deployment.access)


def fresh_keys():
    """Enough groups to reach every shard."""
    run = secrets.token_hex(4)
    return [make_key(f"group-{number}", run) for number in range(12)]


async def assert_value_operations(store, key):
    other = f"{key}:other"
    await store.put(key, b"\x00\xff", 60, evictable=True)
    assert await store.get([key, other]) == [b"\x00\xff", None]
    assert await store.claim(key, b"mine", 60, evictable=True) == b"\x00\xff"
    assert await store.claim(other, b"mine", 3600, evictable=False) == b"mine"
    await store.release(other, b"theirs")
    assert await store.swap(key, b"\x00\xff", b"next", 60)
    assert await store.get([key, other]) == [b"next", b"mine"]
    await store.release(other, b"mine")
    assert not await store.swap(key, b"stale", b"never", 60)
    assert await store.get([key, other]) == [None, None]
    await store.put(key, b"kept", 60, evictable=False)
    assert await store.claim(other, b"token", 3600, evictable=False, durable=False) == b"token"
    assert [await store.renew(other, each, 60) for each in (b"token", b"theirs")] == [True, False]
    await store.delete([key, other])
    assert not await store.renew(other, b"token", 60)
    assert await store.get([key, other]) == [None, None]
    assert await store.compare_and_set(key, b"", b"first", 60)
    assert not await store.compare_and_set(key, b"", b"second", 60)
    assert await store.compare_and_set(key, b"first", b"", 60)
    assert await store.get([key]) == [None]
    await store.save(key, b"for good")
    assert await store.load(key) == b"for good"
    assert await store.reserve(other, 600, 0) == 0
    assert 500 < await store.reserve(other, 600, 0) <= 600


async def assert_coordination(store, key):
    until = int(store.now()) + 60
    await store.save_member(f"{key}:set", "listed", until)
    assert await store.load_members(f"{key}:set", ["absent", "listed"]) == [None, until]

    durable = store.durable_value("group", secrets.token_hex(8), until)
    assert [await durable.replace(b"", each) for each in (b"one", b"two")] == [True, False]
    assert await durable.read() == b"one"

    sets, both = store.expiring_sets(60), [f"{key}:a", f"{key}:b"]
    await sets.add([(both, b"older")])
    await sets.add([(both[1:], b"newer")])
    assert await sets.members(both, need_store=True) == [b"older", b"newer"]
    assert await sets.members(both[:1], need_store=True) == [b"older"]

    queue = store.lock_queue(f"{key}:queue", 60)
    paths = {"holder": "a/b/", "same": "a/b/", "above": "a/", "beside": "c/"}
    conflicts = [await queue.join(ticket, [path]) for ticket, path in paths.items()]
    assert conflicts == [Conflict.NONE, Conflict.SAME, Conflict.NESTED, Conflict.NONE]
    await queue.leave("holder")
    assert await queue.join("same", ["a/b/"]) == Conflict.NONE

    store.replicas.publish(b"info")
    assert (await store.replicas.published())[store.replicas.id] == b"info"


async def assert_contract(store):
    await asyncio.gather(*(assert_value_operations(store, key) for key in fresh_keys()))
    await assert_coordination(store, key := fresh_keys()[0])
    await store.put(key, b"brief", 0.01, evictable=True)

    async def expired():
        return await store.get([key]) == [None]

    await eventually(expired)
    assert (store.available, store.writable, store.low_on_memory) == (True, True, False)


async def test_in_the_process(tmp_path):
    await assert_contract(MemoryStore(tmp_path, 1 << 20))


async def test_on_redis(redis_store, deployment):
    await assert_contract(redis_store)
    assert all(shard.primary.client.keys("*{group-*") for shard in deployment.shards)
    assert (await redis_store.inspect())[1] == set()


def test_every_command_in_a_script_is_one_that_the_acl_is_tested_for():
    source = "".join(path.read_text() for path in Path(gateway.__file__).parent.rglob("*.py"))
    called = set(re.findall(r"""redis\.p?call\(\s*['"](\w+)""", source))
    assert called - {*KNOWN_COMMANDS, *ERASURE_COMMANDS} == {"INFO"}  # which may be denied


async def test_waits_for_entries_end_with_an_entry_or_a_cancellation_and_hold_up_nothing(
    redis_store, deployment
):
    def blocked():
        return sum(shard.primary.client.info()["blocked_clients"] for shard in deployment.shards)

    keys = fresh_keys() + fresh_keys()
    assert not await redis_store.await_entries(keys[0], "0", 0)
    waits = [asyncio.ensure_future(redis_store.await_entries(key, "0", 60)) for key in keys]
    await eventually(lambda: blocked() >= len(keys))
    for wait in waits[::2]:
        wait.cancel()
    for key in keys:
        await redis_store.script(ADD_ENTRY, [key], "value", durable=True)
    assert all(await asyncio.gather(*waits[1::2]))
    assert await redis_store.get([f"{keys[0]}:absent"]) == [None]
    await eventually(lambda: not blocked())


async def test_writes_that_are_started_together_keep_their_order(redis_store):
    key = fresh_keys()[0]
    steps = (
        redis_store.compare_and_set(key, b"%d" % number if number else b"", b"%d" % (number + 1), 9)
        for number in range(200)
    )
    assert all(await asyncio.gather(*steps))
