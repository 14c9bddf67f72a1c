"""Sessions: saved, shared, never spent in vain, and never a cause of a locked account."""

import asyncio
import time
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from gateway.sandbox import Fault
from tests.support.client import ok, path_of, problem
from tests.support.gateways import gateway_in_process, settings_for
from tests.support.steps import NO_CACHE, OUTAGE, PARENTS, held_back, listing, until_status
from tests.support.waiting import eventually


async def read(api, vendor="hh"):
    return await listing(api, vendor, NO_CACHE)


async def refresh(api, hh):
    before = hh.sign_ins
    hh.expire_tokens()
    ok(await read(api))
    assert hh.sign_ins == before + 1


@pytest.fixture
def run_gateway(tmp_path, hh):
    """`async with run_gateway(...) as api`: an hh.ru gateway from its start to its clean stop."""

    @asynccontextmanager
    async def run(own=None, name="hh", **settings):
        connections = {name: hh.connection_settings() | (own or {})}
        async with gateway_in_process(settings_for(tmp_path, connections, **settings)) as api:
            yield api

    return run


@pytest.fixture
def state_dir(tmp_path):
    return tmp_path / "state"


async def test_a_rotated_pair_is_saved_before_use_and_survives_a_kill(
    start_processes, start_one, store, hh
):
    [gateway] = await start_processes(connections={"hh": hh}, **store)
    hh.expire_tokens()
    hh.inject(Fault(), on="list")  # lets the call that meets the expired token pass
    async with held_back(hh, "list", read(gateway.client)) as first_use:
        await gateway.kill()
    await asyncio.gather(first_use, return_exceptions=True)
    successor = await start_one("hh", **store)
    ok(await read(successor))
    assert hh.count("token") == 1
    await refresh(successor, hh)


async def test_what_is_saved_is_encrypted_private_and_without_expiry(
    start_gateway, vendors, redis_server, state_dir
):
    for settings in ({}, {"redis_url": redis_server.url}):
        own = vendors["hh"].connection_settings() | vendors["hh"].authorize_again()
        api = await start_gateway(vendors | {"hh": own}, **settings)
        for name, vendor in vendors.items():
            vendor.expire_tokens()
            ok(await read(api, name))
    files, keys = list(state_dir.iterdir()), redis_server.client.keys("*:session")
    assert [path.stat().st_mode & 0o777 for path in files] == [0o600] * 3
    assert [redis_server.client.ttl(key) for key in keys] == [-1] * 3
    saved = [*map(Path.read_bytes, files), *redis_server.client.mget(keys), *map(bytes, files)]
    everything = b"".join(saved + keys)
    for vendor in vendors.values():
        assert not [secret for secret in vendor.secrets() if secret.encode() in everything]


async def test_a_saved_pair_follows_the_credentials_and_not_the_other_settings(
    run_gateway, store, hh
):
    async with run_gateway(**store) as api:
        await refresh(api, hh)
    async with run_gateway({"timeout": 7, "locale": "EN"}, name="renamed", **store) as api:
        ok(await api.page("renamed", "photo"))
    changed = hh.authorize_again()
    hh.calls.clear()
    async with run_gateway(changed, **store) as api:
        ok(await read(api))
    assert [call.headers["Authorization"] for call in hh.calls] == [
        f"Bearer {changed['access_token']}"
    ]


@pytest.mark.parametrize("trouble", ["dead", "full"])
async def test_the_token_is_not_spent_while_redis_could_not_save_its_successor(
    start_one, redis_server, hh, trouble
):
    api = await start_one("hh", redis_url=redis_server.url)
    hh.expire_tokens()
    if trouble == "dead":
        redis_server.kill()
    else:
        redis_server.client.config_set("maxmemory", 1)
    assert "only once" in problem(await read(api), 503, "unavailable")["detail"]
    assert hh.count("token") == 0
    redis_server.kill()
    redis_server.start()
    await until_status(200, lambda: read(api))
    assert hh.count("token") == 1


async def test_the_token_is_not_spent_while_state_dir_is_unwritable(start_one, state_dir, hh):
    state_dir.symlink_to(state_dir.with_name("unmounted"))  # mode bits would not stop root
    api = await start_one("hh")
    hh.expire_tokens()
    assert "state_dir" in problem(await read(api), 503, "unavailable")["detail"]
    assert hh.count("token") == 0
    state_dir.unlink()
    await refresh(api, hh)


async def test_a_saved_pair_that_cannot_be_read_is_not_overwritten(run_gateway, state_dir, hh):
    hh.switches.replaced_token_error = "token_expired"
    async with run_gateway() as api:
        await refresh(api, hh)
    [saved] = state_dir.iterdir()
    content = saved.read_bytes()
    saved.unlink()
    saved.symlink_to(saved)  # reading fails, yet it could be replaced
    async with run_gateway() as api:
        assert "state_dir" in problem(await read(api), 503, "unavailable")["detail"]
        assert (saved.is_symlink(), hh.count("token")) == (True, 1)
        saved.unlink()
        saved.write_bytes(content)
        ok(await read(api))


async def test_a_pair_that_redis_missed_evicted_or_rolled_back_is_put_back(
    start_one, redis_server, hh
):
    api, redis = await start_one("hh", redis_url=redis_server.url), redis_server.client
    hh.expire_tokens()
    async with held_back(hh, "token", read(api)) as refreshing:
        [key] = redis.keys("*:session")
        spent = redis.get(key)
        redis.save()
        redis_server.kill()
    ok(await refreshing)
    redis_server.start()
    await eventually(lambda: redis.get(key) != spent)

    redis.config_set("maxmemory-policy", "allkeys-lru")
    redis.config_set("maxmemory", 1)
    await eventually(lambda: not redis.exists(key))
    redis.config_set("maxmemory", 0)
    await eventually(lambda: redis.exists(key))
    await refresh(await start_one("hh", redis_url=redis_server.url), hh)


async def test_a_stop_waits_for_a_refresh_whose_caller_has_gone(run_gateway, hh):
    async with run_gateway() as api:
        hh.expire_tokens()
        slow = hh.inject(Fault(delay_reply=0.5), on="token")
        caller = asyncio.ensure_future(read(api))
        await slow.reached.wait()
        caller.cancel()
    async with run_gateway() as api:
        ok(await read(api))
    assert hh.count("token") == 1


async def test_a_cancelled_caller_does_not_cancel_the_refresh_that_others_need(start_one, hh):
    api = await start_one("hh")
    [image] = await api.items("hh", "portfolio")
    ok(await api.get(path_of(image)))
    hh.expire_tokens()
    hh.expire_image_urls()
    # A download is stopped when its client leaves, but only once it has the file's metadata.
    async with held_back(hh, "token", api.content(image)) as leaving:
        staying = asyncio.ensure_future(read(api))
        leaving.cancel()
        await eventually(lambda: api.metric("requests_total", status="499"))
    ok(await staying)
    assert hh.count("token") == 1


@pytest.mark.parametrize("vendor", PARENTS)
async def test_a_hung_or_failed_sign_in_does_not_block_later_ones(start_pair, vendors, vendor):
    first, second = await start_pair(vendor, {"timeout": 0.4})
    simulator = vendors[vendor]
    for fault, status, code in (
        (Fault(hang=True), 504, "vendor_timeout"),
        (OUTAGE, 502, "vendor_error"),
    ):
        simulator.expire_tokens()
        simulator.inject(fault, on="token", times=None)
        # So short a timeout may also strike a healthy call, on a busy machine.
        problem(await until_status(status, lambda: read(first, vendor)), status, code)
        simulator.clear_faults()
        for api in (second, first):
            await until_status(200, lambda api=api: read(api, vendor))


@pytest.mark.parametrize(
    ("vendor", "setting", "attempt"),
    [
        ("bullhorn", "password", "authorize"),
        ("4hse", "password", "token"),
        ("hh", "refresh_token", "token"),
    ],
)
async def test_bad_credentials_are_tried_once_for_all_replicas(
    start_pair, start_one, redis_server, vendors, vendor, setting, attempt
):
    replicas = await start_pair(vendor, {setting: "mistyped"})
    vendors[vendor].expire_tokens()
    for api in replicas * 5:
        reply = await read(api, vendor)
        assert setting in problem(reply, 502, "vendor_auth_failed")["detail"]
    assert int(reply.headers["retry-after"]) >= 1
    assert vendors[vendor].count(attempt) == 1
    corrected = await start_one(vendor, redis_url=redis_server.url)
    ok(await read(corrected, vendor))


async def test_the_pause_holds_without_redis_and_then_ends(
    start_one, redis_server, bullhorn, monkeypatch
):
    redis_server.kill()  # so the gateway has only this machine's clock
    api = await start_one("bullhorn", redis_url=redis_server.url)
    bullhorn.switches.terms_accepted = False
    problem(await listing(api), 502, "vendor_auth_failed")
    bullhorn.switches.terms_accepted = True
    paused = await listing(api)
    problem(paused, 502, "vendor_auth_failed")
    pause, true_time = int(paused.headers["retry-after"]), time.time
    monkeypatch.setattr(time, "time", lambda: true_time() + pause)
    ok(await listing(api))
    assert bullhorn.count("authorize") == 2


async def test_a_vendor_that_refuses_every_new_token_gets_few_sign_ins(start_one, bullhorn):
    api = await start_one("bullhorn")
    bullhorn.inject(Fault(status=401), on="list", times=None)
    for _ in range(20):
        problem(await listing(api), 502, "vendor_auth_failed")
    assert bullhorn.sign_ins <= 4


async def test_a_body_that_cannot_be_sent_again_does_not_start_on_an_aged_saved_token(
    start_pair, vendors
):
    fourhse = vendors["4hse"]
    first, second = await start_pair("4hse")
    fourhse.switches.token_lifetime = 3
    ok(await read(first, "4hse"))
    fourhse.switches.token_lifetime = 300
    await asyncio.sleep(0.8)  # past a quarter of its lifetime, on Redis's clock
    await second.add("4hse", PARENTS["4hse"], "large.bin", bytes((32 << 20) + 1))
    assert (fourhse.sign_ins, fourhse.count("upload")) == (2, 1)
