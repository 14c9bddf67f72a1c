"""Lists that take several vendor calls: sorted ones, and those that change while they are read."""

import asyncio

import pytest

from gateway.sandbox import Fault
from gateway.service.listing import sorting
from tests.support.client import ok, problem

PARENTS = {"bullhorn": "Candidate/1", "4hse": "/projects/long/"}
PARENT = PARENTS["bullhorn"]


def add_files(simulator, parent, count, **fields):
    return [simulator.add_file(parent, f"{n:05}.txt", b"", **fields) for n in range(count)]


async def listed_names(api, vendor="bullhorn", **query):
    return [item["name"] for item in await api.items(vendor, PARENTS[vendor], **query)]


async def test_a_long_sorted_list_is_read_from_the_vendor_once(start_one, bullhorn, store):
    api = await start_one("bullhorn", **store)
    expected = [file.name for file in add_files(bullhorn, PARENT, 1250)][::-1]
    for limit in (199, 200, 401):
        assert await listed_names(api, sort="-name", limit=limit) == expected
    assert bullhorn.count("list") == 3
    await api.add("bullhorn", PARENT, "z.txt", b"new")
    assert await listed_names(api, sort="-name", limit=500) == ["z.txt", *expected]


async def test_long_descriptions_are_sorted_without_holding_them_all(start_one, bullhorn):
    api = await start_one("bullhorn")
    files = add_files(bullhorn, PARENT, 20, description="x" * 1_000_000)
    first = ok(await api.page("bullhorn", PARENT, sort="-name", limit=2))
    second = ok(await api.page("bullhorn", PARENT, sort="-name", cursor=first["next_cursor"]))
    found = [item["name"] for item in first["items"] + second["items"]]
    assert found == [file.name for file in files[:-10:-1]]  # a page ends after 6 MiB
    assert second["next_cursor"]


async def test_too_many_items_and_whole_types_are_not_sorted(start_one, bullhorn, monkeypatch):
    monkeypatch.setattr(sorting, "MAX_SORTED", 10)
    api = await start_one("bullhorn")
    problem(await api.page("bullhorn", "Candidate/*", sort="name"), 422, "unsupported_operation")
    assert bullhorn.count() == 0
    add_files(bullhorn, PARENT, 11)
    problem(await api.page("bullhorn", PARENT, sort="name"), 422, "unsupported_operation")
    assert len(await listed_names(api, sort="name", q="0000")) == 10


@pytest.mark.parametrize("vendor", PARENTS)
@pytest.mark.parametrize(("count", "deleted"), [(35, 1), (35, 8), (11, 2)])
async def test_deletes_between_two_vendor_calls_hide_nothing(
    start_one, vendors, vendor, count, deleted
):
    simulator, release = vendors[vendor], asyncio.Event()
    if vendor == "bullhorn":
        simulator.switches.max_count, simulator.switches.list_deleted = 10, False
    else:
        simulator.switches.max_per_page, simulator.switches.list_folder_itself = 10, False
    files = add_files(simulator, PARENTS[vendor], count)
    api = await start_one(vendor)
    first_page = simulator.inject(Fault(hold=release), on="list")
    listing = asyncio.ensure_future(listed_names(api, vendor, sort="name"))
    await first_page.reached.wait()
    for file in files[:deleted]:
        simulator.remove_file(file)
    release.set()
    assert await listing == [file.name for file in files]
