"""Several folders are fetched side by side, but no further than the page needs."""

import asyncio
from contextlib import aclosing

import pytest

from adapters.concurrent_reads import MAX_AHEAD, ConcurrentReads
from gateway.sandbox import Fault
from tests.adapters.support import names
from tests.support.client import ok, problem
from tests.support.waiting import eventually


def add_folders(sim, folders, files_each):
    parents = [f"/projects/p{number:02}/" for number in range(folders)]
    files = [
        sim.add_file(p, f"{p[-3:-1]}-{n}.pdf", b"x") for p in parents for n in range(files_each)
    ]
    return parents, [file.name for file in files]


def hold_lists(sim, count):
    release = asyncio.Event()
    sim.inject(Fault(hold=release), on="list", times=count)
    return release


@pytest.mark.parametrize("files_each", [0, 3])
async def test_twenty_folders_take_three_round_trips(sim, api, files_each):
    parents, expected = add_folders(sim, 20, files_each)
    waves = {total: hold_lists(sim, size) for size, total in ((1, 1), (11, 12), (8, 20))}
    listing = asyncio.create_task(names(api, parents, limit=100))
    for total, release in waves.items():
        await eventually(lambda total=total: sim.count("list") == total)
        release.set()
    assert await listing == expected


@pytest.mark.parametrize(("limit", "calls"), [(4, 1), (12, 3)])
async def test_folders_beyond_the_page_are_not_fetched(sim, connect, limit, calls):
    parents, _ = add_folders(sim, 50, 5)
    assert len(ok(await (await connect()).page("c", parents, limit=limit))["items"]) == limit
    assert sim.count("list") == calls


async def test_prefetches_are_cancelled_when_their_reader_stops():
    running = set()

    async def source(number):
        running.add(number)
        try:
            await (asyncio.Event().wait() if number else eventually(lambda: len(running) > 1))
            yield number
        finally:
            running.remove(number)

    async with aclosing(
        ConcurrentReads(0).chain([source(number) for number in range(50)])
    ) as items:
        assert await anext(items) == 0
        assert running == set(range(MAX_AHEAD + 1))
    assert running == set()


async def test_a_folder_that_fails_fails_the_list(sim, api):
    parents, _ = add_folders(sim, 8, 1)
    sim.inject(Fault(), on="list", times=4)
    sim.inject(Fault(status=403), on="list")
    problem(await api.page("c", parents), 403, "vendor_forbidden")


async def test_prefetching_passes_a_rate_limit_that_sequential_calls_would_pass(sim, connect):
    parents, expected = add_folders(sim, 12, 1)
    settings = sim.api_key_settings() | dict.fromkeys(("username", "password"))
    api = await connect(gateway={"rate_limit_wait": 0}, **settings | {"rate_limit": 20})
    sim.inject(Fault(delay_reply=0.06), on="list", times=None)
    assert await names(api, parents) == expected
