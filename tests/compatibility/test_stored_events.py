"""Samples of the feed's and the watch's formats, which every later release must open.

Never change a sample to make a test pass. A new format gets a new sample beside the old one.
"""

import json
import sqlite3
from base64 import b64decode
from contextlib import closing

import msgspec
import pytest

from gateway.sandbox.samples import sample_png
from tests.admin.support import warnings
from tests.events.support import (
    CANDIDATE,
    SECRET,
    Hook,
    Reader,
    polls,
    reader_at_end,
    summary,
    wait_for_expiry,
    watching,
)
from tests.support.client import ok
from tests.support.gateways import gateway_in_process, settings_for
from tests.support.waiting import eventually

PREFIX = "attachment-gateway:v1:{bullhorn}"
EVENT = (
    b'{"id":"evt_c7d9a26cd5223700dfcf8b29f671213a","type":"attachment.deleted","timestamp":'
    b'"2026-12-21T10:35:18.573Z","data":{"connection":"bullhorn","parent":"Candidate/123",'
    b'"attachment_id":"v1.Q2FuZGlkYXRlLzEyMw.MjA2","previous_id":null,"source":"gateway",'
    b'"client":null,"attachment":null}}'
)
# The entries' times are far ahead, so that `retention` never drops them.
ENTRY_ID = "7258118400000-0"
ENTRY = {"v1": b"17978493185734868c0fd1485c19b3398c0fd1485c19b339" + EVENT}
HEAD = {"epoch": 1797849318362, "floor": "0-0", "last": ENTRY_ID, "bytes": 333, "merge_at": 0}
HEARTBEATS = {"5d41402abc4b2a76": -1697849318362}  # a writer that did not come back from an outage
STREAM_CURSOR = "e1.1797849318362.0.0.2876e389"
TABLES = f"""
CREATE TABLE entries_v1 (number INTEGER PRIMARY KEY, millisecond, body);
CREATE TABLE head_v1 (only INTEGER PRIMARY KEY, epoch, floor, last, bytes);
INSERT INTO entries_v1 VALUES (1797849317905001, 7258118400000, x'{EVENT.hex()}');
INSERT INTO head_v1 VALUES (1, 1797849317905, 1797849317905000, 1797849317905001, 285);
"""
FILE_CURSOR = "e1.1797849317905.0.1797849317905000.eff89a0d"
WEBHOOK_STATE = {
    **{f"{PREFIX}:webhook:{name}": STREAM_CURSOR for name in ("failing", "gone", "renamed")},
    f"{PREFIX}:webhook:failing:error1": (
        '{"event_id":"evt_c7d9a26cd5223700dfcf8b29f671213a","cause":"it answered 500"}'
    ),
    "attachment-gateway:v1:{webhooks}:gone:gone1": "8edc55bd2c399caa4cbdc7d7511af3f8",
    f"{PREFIX}:webhooks1": '{"failing":null,"renamed":[1797849318362,7258118400000,0]}',
}
PROCESSING_KEY = "attachment-gateway:v1:{hh}:processing1:c2f6a1db877571c25120839820bc6614"
# Of Candidate/123 and Candidate/*, on the simulator's sample data.
WATCH = (
    "haR0eXBlonYxp2FjY291bnTZIGNhNTJmNjdiYmE4MTNjN2QyY2RlODZkMzQ4YzRhNzczpXBsYWNlk88AAAGimCuD2gAA"
    "p3RhcmdldHOShKR0eXBlpW5hbWVkpnBhcmVudK1DYW5kaWRhdGUvMTIzqXJlY3Vyc2l2ZcKlYmVndW7DhaR0eXBlqHdp"
    "bGRjYXJkpnBhcmVudKtDYW5kaWRhdGUvKqViZWd1bsOlZmxvb3JppXBlYWtzkZLLQdrKQDmf7vjMzaVwYXJ0c5HEUnic"
    "az4i6JyYl5KZkliSqm9oZMxgZGB4RIDx0P56tpazYW4p16Y/e/JIHFOR0REBvcSsXyBFgr2KnNgVmR4RqPmwXzfwezn"
    "TApUWDZAiAHWBLAI="
)


@pytest.fixture
def gateway(tmp_path, bullhorn):
    def open_with(own=None, **settings):
        connections = {"bullhorn": bullhorn.connection_settings() | (own or {})}
        return gateway_in_process(settings_for(tmp_path, connections, events={}, **settings))

    return open_with


async def test_a_stream_opens_for_a_reader_and_a_webhook(gateway, redis_server):
    redis = redis_server.client
    async with gateway(redis_url=redis_server.url) as api:
        await Reader(api, "bullhorn").page()
    [head] = redis.keys(f"{PREFIX}:feed:????????:head")  # named after the simulator's port
    redis.hset(head, mapping=HEAD)
    redis.xadd(head.removesuffix(b":head"), ENTRY, ENTRY_ID)
    redis.set(f"{PREFIX}:webhook:indexer", STREAM_CURSOR)

    async with (
        Hook() as hook,
        gateway(redis_url=redis_server.url, webhooks={"indexer": hook.settings()}) as api,
    ):
        assert await Reader(api, "bullhorn", STREAM_CURSOR).rest() == [json.loads(EVENT)]
        assert await hook.take(1) == [json.loads(EVENT)]


async def test_the_state_of_webhooks_opens(gateway, redis_server):
    redis, settings = redis_server.client, {"redis_url": redis_server.url}
    async with gateway(**settings) as api:
        await Reader(api, "bullhorn").page()
    [head] = redis.keys(f"{PREFIX}:feed:????????:head")
    redis.hset(head, mapping=HEAD)
    redis.xadd(head.removesuffix(b":head"), ENTRY, ENTRY_ID)
    redis.mset(WEBHOOK_STATE)
    redis.set(f"{PREFIX}:webhook:failing:lease", "another replica's", ex=60)
    webhook = {"url": "http://127.0.0.1:1/", "secret": SECRET}

    async with gateway(webhooks={"failing": webhook, "gone": webhook}, **settings) as api:
        failing, gone = ok(await api.get("/v1/admin/webhooks"))["items"]
        assert (failing["pending"], failing["last_error"]) == (1, "it answered 500")
        assert "410" in gone["last_error"]
        assert "webhook renamed" in (await warnings(api))["webhook_abandoned"]


async def test_an_image_in_processing_is_remembered(start_one, hh, redis_server):
    api = await start_one("hh", events={}, redis_url=redis_server.url)
    assert hh.add_file("portfolio", "a.png", sample_png(8, 8)).vendor_id == "14003"
    redis_server.client.set(PROCESSING_KEY, "1")
    await api.items("hh", "portfolio")
    assert [event["type"] for event in await Reader(api, "hh").rest()] == ["attachment.updated"]


async def test_the_writers_heartbeats_open(gateway, redis_server):
    async with gateway(redis_url=redis_server.url) as api:
        reader = await reader_at_end(api, "bullhorn")
        [key] = await eventually(lambda: redis_server.client.keys(f"{PREFIX}:feed:????????:roll"))
    redis_server.client.hset(key, mapping=HEARTBEATS)

    async with gateway(redis_url=redis_server.url) as reader.api:
        await wait_for_expiry(reader)


async def test_a_feed_in_state_dir_opens(gateway, tmp_path):
    async with gateway() as api:
        await Reader(api, "bullhorn").page()
    [path] = (tmp_path / "state").glob("attachment-gateway.v1.bullhorn.feed.????????")
    path.unlink()
    with closing(sqlite3.connect(path)) as database:
        database.executescript(TABLES)

    async with gateway() as api:
        assert await Reader(api, "bullhorn", FILE_CURSOR).rest() == [json.loads(EVENT)]


async def test_a_watchs_state_opens(gateway, bullhorn, tmp_path):
    own = watching(CANDIDATE, "Candidate/*")
    async with gateway(own) as api:
        await polls(api)
    path = tmp_path / "state" / "attachment-gateway.v1.bullhorn.watch"
    account = msgspec.msgpack.decode(path.read_bytes())["account"]  # holds the simulator's port
    sample = msgspec.msgpack.decode(b64decode(WATCH))
    bullhorn.add_file(CANDIDATE, "new.txt", b"x")
    path.write_bytes(msgspec.msgpack.encode(sample | {"account": account}))

    async with gateway(own) as api:
        await polls(api)
        assert summary(await Reader(api, "bullhorn").rest()) == [("created", "new.txt")]
