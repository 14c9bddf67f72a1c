"""Notes of recent writes and the month's count, as they were first stored.

Never change a sample to make a test pass. A new format gets a new sample beside the old one.
"""

from datetime import UTC, datetime

from gateway.store.redis.store import RedisStore
from tests.support.client import ok
from tests.support.waiting import eventually

NOTES_KEY = "attachment-gateway:v1:{4hse}:recent1:1cafb855fe03de6a67caa49ccc5184ac"
NOTE = b"\x96\xaf/projects/demo/\xa7new.pdf\xc3\x04\xafapplication/pdf\xc2"


async def test_a_note_shows_a_file_that_the_index_lacks(start_one, redis_server, fourhse):
    fourhse.switches.index_lag = 3600
    await (await start_one("4hse")).add("4hse", "/projects/demo/", "new.pdf", b"%PDF")
    redis_server.client.zadd(NOTES_KEY, {NOTE: 4e15})
    api = await start_one("4hse", redis_url=redis_server.url)
    assert "new.pdf" in [item["name"] for item in await api.items("4hse", "/projects/demo/")]


async def test_the_counts_by_client_are_read_from_either_store(start_one, redis_server, tmp_path):
    month, parts = f"{datetime.now(UTC):%Y-%m}", b'{"":41,"portal":40,"(background)":1}'
    redis_server.client.set(f"attachment-gateway:v1:{{bullhorn}}:calls1:{month}:parts1", parts)
    (tmp_path / "state").mkdir()
    (tmp_path / f"state/attachment-gateway.v1.bullhorn.calls1.{month}.parts1").write_bytes(parts)
    for redis_url in (redis_server.url, None):
        api = await start_one("bullhorn", local_client="portal", redis_url=redis_url)
        assert ok(await api.get("/v1/connections/bullhorn"))["usage"]["client_calls"] == 40


async def test_the_months_count_is_read_from_either_store(start_one, redis_server, tmp_path):
    month = f"{datetime.now(UTC):%Y-%m}"
    redis_server.client.set(f"attachment-gateway:v1:{{bullhorn}}:calls1:{month}", b"41")
    (tmp_path / "state").mkdir()
    (tmp_path / f"state/attachment-gateway.v1.bullhorn.calls1.{month}").write_bytes(b"41")
    for redis_url in (redis_server.url, None):
        api = await start_one("bullhorn", {"monthly_calls": 100}, redis_url=redis_url)
        assert ok(await api.get("/v1/connections/bullhorn"))["usage"]["calls"] == 41


async def test_a_replica_in_the_registry_is_listed_and_its_keys_reset_once_it_is_missing(
    redis_server,
):
    redis, prefix = redis_server.client, "attachment-gateway:v1:"
    epoch, replica = f"{prefix}{{ats}}:epoch", "0123456789abcdef"
    description = b'{"reset_keys":["attachment-gateway:v1:{ats}:epoch"],"info":"aW5mbw=="}'
    redis.mset({epoch: "token", f"{prefix}{{replicas}}:replica1:{replica}": description})
    redis.zadd(f"{prefix}{{replicas}}:seen1", {replica: 4e9, "alert": 1.7e9})
    store = RedisStore(redis_server.url, 5, None, [])
    try:
        assert await store.replicas.published() == {replica: b"info"}
        redis.zadd(f"{prefix}{{replicas}}:seen1", {replica: 1.7e9})
        await eventually(lambda: not redis.exists(epoch))
    finally:
        await store.close()
