"""Slow and vanishing callers, and sick vendors, cost nothing but their own requests."""

import asyncio
from contextlib import AsyncExitStack

import pytest

from gateway.sandbox import Fault
from tests.faults.accounts import ALL, BULLHORN, DATA, MIB, RAW, gives, image, on
from tests.faults.transfers import MORE_THAN_SOCKETS_HOLD, standstill, unread_download
from tests.support.client import ok
from tests.support.waiting import eventually

MORE_THAN_AIOHTTPS_POOL = 120


@on(ALL)
async def test_a_caller_that_does_not_read_holds_the_vendor_back_until_it_leaves(account):
    file = await account.existing(image(MORE_THAN_SOCKETS_HOLD))
    async with unread_download(account, file):
        [call] = account.calls(account.mode.download)
        assert await standstill(lambda: call.sent) < MORE_THAN_SOCKETS_HOLD // 2
    await account.released()


@on((BULLHORN,), gateway={"client_timeout": 1})
async def test_a_caller_that_never_reads_is_given_up(account):
    file = await account.existing(image(MORE_THAN_SOCKETS_HOLD))
    async with unread_download(account, file) as reader:
        await account.released()
        with pytest.raises((asyncio.IncompleteReadError, ConnectionError)):
            await reader.readexactly(MORE_THAN_SOCKETS_HOLD)


@on(RAW)
async def test_a_caller_that_leaves_a_stalled_download_frees_the_vendors_connection(account):
    file = await account.existing()
    account.fail_downloads(Fault(stall_after=1000))
    async with unread_download(account, file):
        pass
    await eventually(lambda: all(call.ended for call in account.sim.calls))
    assert account.sim.count(account.mode.download) == 1


@on((BULLHORN,), timeout=100)
async def test_many_stalled_downloads_leave_room_for_other_calls(account):
    file = await account.existing()
    account.fail_downloads(Fault(stall_after=1000), times=MORE_THAN_AIOHTTPS_POOL)
    async with AsyncExitStack() as stack:
        for _ in range(MORE_THAN_AIOHTTPS_POOL):
            await stack.enter_async_context(unread_download(account, file))
        ok(await account.list())
        gives(await account.download(file), DATA)
        in_flight = await account.api.metric("transfers_in_flight")
        assert in_flight >= MORE_THAN_AIOHTTPS_POOL
    await account.released()


async def test_a_hanging_vendor_does_not_hold_up_the_others(api, vendors):
    hanging = vendors["bullhorn"].inject(Fault(hang=True), times=None)
    stuck = [asyncio.create_task(api.page("bullhorn", f"Candidate/{n}")) for n in range(1, 21)]
    await eventually(hanging.reached.is_set)

    ok(await api.page("hh", "photo"))
    ok(await api.page("4hse", "/projects/demo/"))

    assert not any(request.done() for request in stuck)
    for request in stuck:
        request.cancel()
    await vendors["bullhorn"].__aexit__()


@on(RAW)
async def test_long_bodies_share_a_read_buffer_and_connections_but_no_bytes(account):
    async def round_trips(number):
        for seed in (number, number + 100):  # the second reuses the first one's connections
            data = image(3 * MIB + seed, seed)
            stored = ok(await account.upload(data, name=f"{seed}.png"), 201)
            gives(await account.download(stored), data)

    await asyncio.gather(*map(round_trips, range(4)))
