"""The service keeps answering whatever Redis does, and recovers by itself."""

import asyncio
import ssl

import pytest
import trustme

from gateway.sandbox.hh.simulator import SAMPLE_RESUME_ID
from gateway.settings.file import SettingsError
from tests.support.client import ok, path_of, problem
from tests.support.redis_server import RedisServer
from tests.support.relay import Relay
from tests.support.steps import (
    NO_CACHE,
    PARENTS,
    cache_status,
    copies_of,
    held_back,
    is_hit,
    listing,
    names,
    until_redis_is,
    upload,
)
from tests.support.waiting import eventually


async def test_down_at_start(start_gateway, redis_server):
    redis_server.kill()
    api = await start_gateway(redis_url=redis_server.url)
    for vendor in PARENTS:
        assert cache_status(await listing(api, vendor)) == {"fwd": "bypass"}
    assert await api.content(ok(await upload(api), 201)) == b"%PDF new"
    assert await api.metric("store_up") == 0
    redis_server.start()
    await eventually(lambda: is_hit(api))
    assert await api.metric("store_up") == 1


async def test_a_write_while_redis_is_dead_is_not_hidden_by_its_old_snapshot(
    start_pair, redis_server
):
    writer, reader = await start_pair("bullhorn")
    ok(await listing(reader))
    redis_server.client.save()
    redis_server.kill()
    ok(await upload(writer), 201)
    assert "new.pdf" in names(await listing(reader))
    redis_server.start()
    assert redis_server.client.keys("*:entry:*")

    async def cached_again():
        reply = await listing(reader)
        assert "new.pdf" in names(reply)
        return "hit" in cache_status(reply)

    await eventually(cached_again)


async def test_a_hanging_redis_delays_only_the_first_requests_and_hides_no_write(
    start_pair, redis_server
):
    writer, reader = await start_pair("bullhorn", redis_timeout=1)
    await eventually(lambda: is_hit(reader))
    redis_server.freeze()
    # If each of these waited for Redis, one after another, they would take over 40 s.
    async with asyncio.timeout(20):
        replies = await asyncio.gather(*(listing(reader) for _ in range(40)))
        replies += [await listing(reader) for _ in range(40)]
    assert {cache_status(reply)["fwd"] for reply in replies} == {"bypass"}
    ok(await upload(writer), 201)
    redis_server.thaw()
    assert "new.pdf" in names(await listing(reader))
    await eventually(lambda: is_hit(reader))
    assert "new.pdf" in names(await listing(reader))


async def test_a_write_by_a_replica_that_was_cut_off_alone_shows_once_it_is_back(
    start_one, redis_server
):
    async with Relay(redis_server) as relay:
        writer = await start_one("bullhorn", redis_url=relay.url)
        reader = await start_one("bullhorn", redis_url=redis_server.url)
        ok(await listing(reader))
        relay.cut()
        ok(await upload(writer), 201)
        relay.restore()
        await until_redis_is("up", writer)
        assert "new.pdf" in names(await listing(reader))


async def test_a_flush_revives_no_read_from_before_a_write(start_pair, redis_server, bullhorn):
    writer, reader = await start_pair("bullhorn")
    async with held_back(bullhorn, "list", listing(reader)) as slow:
        ok(await upload(writer), 201)
        redis_server.client.flushall()
    assert "new.pdf" not in names(await slow)
    assert "new.pdf" in names(await listing(reader))
    assert await is_hit(writer)
    assert bullhorn.sign_ins == 1


async def test_a_full_redis_still_forgets_and_claims_to_store_nothing(
    start_one, redis_server, bullhorn
):
    api = await start_one("bullhorn", redis_url=redis_server.url)
    ok(await listing(api))
    redis_server.client.config_set("maxmemory", 1)
    assert await is_hit(api)
    bullhorn.add_file(PARENTS["bullhorn"], "direct.pdf", b"%PDF")
    assert cache_status(await listing(api, headers=NO_CACHE)) == {"fwd": "request"}
    assert "direct.pdf" in names(await listing(api))
    assert "maxmemory" in problem(await upload(api, key="k"), 503, "unavailable")["detail"]
    ok(await upload(api), 201)
    assert "new.pdf" in names(await listing(api))
    redis_server.client.config_set("maxmemory", 0)
    await eventually(lambda: is_hit(api))
    assert copies_of(bullhorn) == 1


async def test_a_redis_that_has_become_a_replica_is_not_read(start_one, redis_server, tmp_path):
    api = await start_one("bullhorn", redis_url=redis_server.url)
    ok(await listing(api))
    # It never finishes copying its primary, and so keeps the old entry.
    with RedisServer(tmp_path / "primary", "--requirepass", "unknown") as primary:
        redis_server.client.replicaof("127.0.0.1", primary.port)
        assert "read-only" in problem(await upload(api, key="k"), 503, "unavailable")["detail"]
        await until_redis_is("degraded", api)
        ok(await upload(api), 201)
        assert "new.pdf" in names(await listing(api))
        redis_server.client.replicaof("NO", "ONE")
    await eventually(lambda: is_hit(api))
    assert "new.pdf" in names(await listing(api))


async def test_without_redis_changes_go_on_and_are_serialized_within_the_replica(
    start_one, redis_server, bullhorn
):
    api = await start_one("bullhorn", redis_url=redis_server.url)
    file = ok(await upload(api), 201)
    redis_server.kill()
    await until_redis_is("down", api)
    problem(await api.patch(path_of(file), json={"description": "new"}), 503, "unavailable")
    content = path_of(file, "/content")
    async with held_back(bullhorn, "update", api.put(content, content=b"%PDF 1")) as first:
        second = asyncio.ensure_future(api.put(content, content=b"%PDF 2"))
        await asyncio.wait([second], timeout=0.5)
        assert bullhorn.count("update") == 1
    ok(await first)
    ok(await second)
    assert await api.content(file) == b"%PDF 2"
    ok(await api.delete(path_of(file)), 204)


async def test_a_replica_that_loses_redis_for_a_moment_still_takes_the_shared_lock(
    start_one, redis_server, bullhorn
):
    """Without the lock, the rename on the other replica would put the old content back."""
    async with Relay(redis_server) as relay:
        one, other = [await start_one("bullhorn", redis_url=to.url) for to in (redis_server, relay)]
        file = ok(await upload(one), 201)
        ok(await listing(other))
        renaming = one.patch(path_of(file), json={"name": "other.pdf"})
        async with held_back(bullhorn, "download", renaming) as renamed:
            relay.cut()
            await until_redis_is("down", other)
            replaced = asyncio.ensure_future(other.put(path_of(file, "/content"), content=b"newer"))
            await asyncio.wait([replaced], timeout=0.1)
            relay.restore()
            await until_redis_is("up", other)
        ok(await renamed)
        assert ok(await replaced)["name"] == "other.pdf"
        assert await one.content(file) == b"newer"


async def test_without_redis_links_are_refused_and_each_replica_paces_itself(
    start_one, redis_server, hh
):
    settings = {"redis_url": redis_server.url, "rate_limit_wait": 0}
    api = await start_one("hh", {"rate_limit": 0.001}, **settings)
    redis_server.kill()
    [image] = await api.items("hh", "portfolio")
    problem(await listing(api, "hh"), 429, "rate_limited")
    problem(await api.put(path_of(image, f"/links/{SAMPLE_RESUME_ID}")), 503, "unavailable")
    assert hh.count() == 1


@pytest.mark.parametrize(
    ("certified_host", "trusted", "works"),
    [("127.0.0.1", True, True), ("127.0.0.1", False, False), ("other.test", True, False)],
)
async def test_tls_needs_a_trusted_certificate_for_the_host(
    start_one, redis_server, tmp_path, certified_host, trusted, works
):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(certified_host).configure_cert(tls)
    ca_file = tmp_path / "ca.pem"
    (authority if trusted else trustme.CA()).cert_pem.write_to_path(ca_file)
    async with Relay(redis_server, tls) as relay:
        api = await start_one("bullhorn", redis_url=relay.url, ca_file=str(ca_file))
        ok(await listing(api))
        assert await is_hit(api) == works == bool(relay.requests)
        if not works:
            remedy = "redis_tls_name" if trusted else "ca_file"
            assert remedy in problem(await upload(api, key="k"), 503, "unavailable")["detail"]


async def test_the_password_and_options_in_the_url(start_one, redis_server):
    redis_server.client.config_set("requirepass", "p@ss")
    wrong, right = (redis_server.url.replace("//", f"//:{word}@") for word in ("no", "p%40ss"))
    refused = await start_one("bullhorn", redis_url=wrong)
    assert "password" in problem(await upload(refused, key="k"), 503, "unavailable")["detail"]
    api = await start_one("bullhorn", redis_url=f"{right}?decode_responses=True")
    ok(await listing(api))
    assert await is_hit(api)
    for option in ("no_such_option=1", "socket_timeout=soon"):
        with pytest.raises(SettingsError, match="redis_url"):
            await start_one("bullhorn", redis_url=f"{right}?{option}")
