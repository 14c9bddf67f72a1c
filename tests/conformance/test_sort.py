import io
import zipfile

import pytest

from tests.conformance.stage import FRESH, INVALID, ids, shared_loop
from tests.support.client import ok

pytestmark = shared_loop

# Name, size and time of creation, in the order of their ids on every vendor.
FILES = [("B.png", 30, 2000), ("a.png", 9, None), ("c.png", 100, 2000), ("á.png", 30, 1000)]
ORDERS = {
    "name": "a á B c",
    "-name": "c B á a",
    "size": "a B á c",
    "-size": "c á B a",
    "created_at": "á B c a",
    "-created_at": "c B á a",
}


@pytest.mark.parametrize("sort", ORDERS)
async def test_the_order_holds_across_pages_and_in_archives(scratch, sort):
    if sort.lstrip("-") not in scratch.can.sorts:
        await scratch.refuses(scratch.page(sort=sort))
        await scratch.refuses(scratch.archive(sort=sort))
        return
    for name, size, created in FILES:
        scratch.plant(name, bytes(size), **{"dateAdded": created} if scratch.keeps_names else {})
    listed = [each["name"] for each in await scratch.items()]
    calls = scratch.simulator.count()
    found = [each["name"] for each in await scratch.items(sort=sort, limit=1)]
    assert scratch.simulator.count() == calls
    if scratch.keeps_names:
        assert found == [f"{stem}.png" for stem in ORDERS[sort].split()]
        with zipfile.ZipFile(io.BytesIO((await scratch.archive(sort=sort)).content)) as archive:
            assert archive.namelist() == found
    else:
        assert found == sorted(listed, reverse=sort.startswith("-"))


async def test_the_order_holds_across_parents(scratch):
    parents = [scratch.parent, await scratch.new_parent()]
    for number in range(6):
        scratch.plant(f"{number}.png", parent=parents[number % 2])
    found = await scratch.items(parents, sort="-name", limit=4)
    names = [each["name"] for each in found]
    assert (names, len(set(names))) == (sorted(names, reverse=True), 6)


async def test_writes_between_pages_hide_and_repeat_nothing(scratch):
    scratch.plant_many(7)
    everything = await scratch.items(sort="name")
    first = ok(await scratch.page(sort="name", limit=3))
    for gone in everything[1:4]:  # the cursor's own item, and both of its neighbours
        ok(await scratch.delete(gone), 204)
    added = await scratch.add("!first.png")
    for headers in (None, FRESH):
        rest = await scratch.items(
            headers=headers, sort="name", cursor=first["next_cursor"], limit=2
        )
        assert [each for each in ids(rest) if each != added["id"]] == ids(everything[4:])


async def test_a_cursor_belongs_to_its_order(scratch):
    scratch.plant_many(2)
    cursors = [
        ok(await scratch.page(limit=1, **sort))["next_cursor"] for sort in ({}, {"sort": "name"})
    ]
    for cursor in cursors:
        await scratch.refuses(scratch.page(sort="-name", cursor=cursor), INVALID)
    await scratch.refuses(scratch.page(cursor=cursors[1]), INVALID)
    assert "-created_at" in (await scratch.refuses(scratch.page(sort="date"), INVALID))["detail"]
