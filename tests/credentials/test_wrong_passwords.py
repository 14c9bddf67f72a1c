"""A password that the vendor calls wrong is sent twice, and then no more until `check` passes."""

import asyncio
from contextlib import suppress

import pytest

from adapters.errors import VendorAuthFailed
from gateway.sandbox import Fault
from gateway.settings.file import parse_settings
from gateway.wiring import open_gateway
from tests.support.client import ok, problem
from tests.support.gateways import settings_for
from tests.support.steps import listing

WRONG = Fault(status=200, body="<p>Invalid credentials.</p>")


@pytest.fixture
def check(tmp_path, bullhorn):
    """Sign in as the `check` command does."""

    async def run(**store):
        settings = parse_settings(settings_for(tmp_path, {"bullhorn": bullhorn}, **store))
        async with open_gateway(settings, {}, heed_backoff=False, background=False) as gateway:
            with suppress(VendorAuthFailed):
                await gateway.connections["bullhorn"].adapter.probe()

    return run


async def refused(api):
    return problem(await listing(api), 502, "vendor_auth_failed")["detail"]


async def test_the_stop_outlasts_restarts_and_ends_with_check(start_one, bullhorn, store, check):
    await check(**store)  # leaves a saved session for each new replica to find
    bullhorn.revoke_tokens()
    bullhorn.inject(WRONG, on="authorize", times=None)
    bullhorn.calls.clear()
    await check(**store)
    await check(**store)
    replicas = [await start_one("bullhorn", cache={"ttl": 0}, **store) for _ in range(2)]
    for api in replicas * 2:
        assert "attachment-gateway check" in await refused(api)
    assert bullhorn.count("authorize") == 2

    bullhorn.clear_faults()
    await check(**store)
    for api in replicas:
        bullhorn.revoke_tokens()
        ok(await listing(api))


async def test_each_restart_does_not_send_it_again(start_one, bullhorn):
    for _ in range(4):
        await refused(await start_one("bullhorn", {"password": "mistyped"}))
    assert bullhorn.count("authorize") == 2
    ok(await listing(await start_one("bullhorn")))


@pytest.mark.parametrize(
    "fault",
    [
        Fault(status=401),
        Fault(status=403, body="Your account has been locked."),
        Fault(status=200, body='<form><input type="password"></form>'),
    ],
    ids=["401", "locked", "the form again"],
)
async def test_other_wordings_count_too(start_one, bullhorn, fault):
    bullhorn.inject(fault, on="authorize", times=None)
    for _ in range(3):
        await refused(await start_one("bullhorn"))
    assert bullhorn.count("authorize") == 2


async def test_a_sign_in_that_works_starts_the_count_afresh(start_one, bullhorn):
    for _ in range(3):
        bullhorn.revoke_tokens()
        bullhorn.inject(WRONG, on="authorize")
        await refused(await start_one("bullhorn"))
        ok(await listing(await start_one("bullhorn")))


async def test_a_flush_of_redis_does_not_lift_the_stop(start_pair, redis_server, bullhorn, check):
    first, second = await start_pair("bullhorn")
    bullhorn.inject(WRONG, on="authorize", times=None)
    for _ in range(2):
        await check(redis_url=redis_server.url)
    await refused(first)
    redis_server.client.flushall()
    for api in (first, second):
        await refused(api)
    assert bullhorn.count("authorize") == 2


async def test_a_replica_of_the_last_release_stops_and_is_freed_too(
    start_processes, released_source, redis_server, bullhorn, check
):
    store = {"redis_url": redis_server.url}
    bullhorn.inject(WRONG, on="authorize", times=None)
    starting = start_processes(connections={"bullhorn": bullhorn}, source=released_source, **store)
    [old], _ = await asyncio.gather(starting, check(**store))
    await check(**store)
    assert int((await listing(old.client)).headers["retry-after"]) > 86400
    assert bullhorn.count("authorize") == 2
    bullhorn.clear_faults()
    await check(**store)
    ok(await listing(old.client))
