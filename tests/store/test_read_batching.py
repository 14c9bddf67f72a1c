"""Reads that share a round trip to Redis still get their own, current values."""

import asyncio
import random

import pytest

from gateway.store.contract import StoreUnavailable, make_key
from gateway.store.redis.store import RedisStore
from tests.support.relay import Relay
from tests.support.waiting import eventually

KEYS = [make_key("group", str(number)) for number in range(40)]


@pytest.fixture
async def relay(redis_server):
    redis_server.client.mset({key: key for key in KEYS})
    async with Relay(redis_server) as running:
        yield running


@pytest.fixture
async def redis_store(relay):
    store = RedisStore(relay.url, 30, None, [make_key("group", "epoch")])
    await store.get(KEYS[:1])
    yield store
    relay.flowing.set()
    await store.close()


async def in_flight(relay, word, command):
    """Start a command, and return it once Redis has it. Its reply waits in the relay."""
    relay.flowing.clear()
    relay.requests.clear()
    task = asyncio.ensure_future(command)
    await eventually(lambda: word.encode() in relay.requests)
    return task


async def test_concurrent_reads_make_one_round_trip(redis_store, relay):
    relay.requests.clear()
    values = await asyncio.gather(*(redis_store.get([key, KEYS[0]]) for key in KEYS))
    assert values == [[key.encode(), KEYS[0].encode()] for key in KEYS]
    assert relay.requests.count(b"MGET") == 1


async def test_cancelling_one_read_in_flight_spares_the_rest_of_its_batch(redis_store, relay):
    reads = [asyncio.ensure_future(redis_store.get([key])) for key in KEYS[:2]]
    cancelled = await in_flight(relay, KEYS[0], reads[0])
    cancelled.cancel()
    following = asyncio.ensure_future(redis_store.get([KEYS[2]]))
    relay.flowing.set()
    assert [await reads[1], await following] == [[key.encode()] for key in KEYS[1:3]]


async def test_the_reply_to_a_cancelled_command_reaches_no_other(redis_store, relay):
    cancelled = await in_flight(relay, KEYS[0], redis_store.claim(KEYS[0], b"mine", 60))
    cancelled.cancel()
    await asyncio.wait([cancelled])
    relay.requests.clear()
    following = asyncio.ensure_future(redis_store.claim(KEYS[1], b"mine", 60))
    # The command itself on the old connection, or the handshake of a new one.
    await eventually(lambda: relay.requests)
    relay.flowing.set()
    assert await following == KEYS[1].encode()


async def test_a_read_never_joins_one_that_was_sent_before_a_write(
    redis_store, relay, redis_server
):
    redis_server.client.config_resetstat()
    early = await in_flight(relay, KEYS[0], redis_store.get(KEYS[:1]))
    await eventually(lambda: "cmdstat_mget" in redis_server.client.info("commandstats"))
    redis_server.client.set(KEYS[0], "changed")
    late = asyncio.ensure_future(redis_store.get(KEYS[:1]))
    await asyncio.sleep(0)
    relay.flowing.set()
    assert (await early, await late) == ([KEYS[0].encode()], [b"changed"])


async def test_cancellations_at_random_moments_mix_nothing_up(redis_store):
    chance = random.Random(1)

    async def read(key):
        for _ in range(25):
            by_claim = chance.random() < 0.3
            task = asyncio.ensure_future(
                redis_store.claim(key, b"mine", 60) if by_claim else redis_store.get([key])
            )
            if chance.random() < 0.5:
                for _ in range(chance.randrange(6)):
                    await asyncio.sleep(0)
                task.cancel()
            else:
                assert await task == (key.encode() if by_claim else [key.encode()])

    await asyncio.gather(*map(read, KEYS))
    assert redis_store.available


async def test_a_failed_batch_fails_each_of_its_reads(redis_store, relay):
    reads = asyncio.gather(*(redis_store.get([key]) for key in KEYS), return_exceptions=True)
    await in_flight(relay, "MGET", reads)
    relay.cut()
    assert {type(outcome) for outcome in await reads} == {StoreUnavailable}
