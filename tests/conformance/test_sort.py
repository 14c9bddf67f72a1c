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
async def test_the_order_holds_across_pages_and_in_archives(place, sort):
    if sort.lstrip("-") not in place.can.sorts:
        await place.refuses(place.page(sort=sort))
        await place.refuses(place.archive(sort=sort))
        return
    for name, size, created in FILES:
        place.plant(name, bytes(size), **{"dateAdded": created} if place.keeps_names else {})
    listed = [each["name"] for each in await place.items()]
    calls = place.simulator.count()
    found = [each["name"] for each in await place.items(sort=sort, limit=1)]
    assert place.simulator.count() == calls
    if place.keeps_names:
        assert found == [f"{stem}.png" for stem in ORDERS[sort].split()]
        with zipfile.ZipFile(io.BytesIO((await place.archive(sort=sort)).content)) as archive:
            assert archive.namelist() == found
    else:
        assert found == sorted(listed, reverse=sort.startswith("-"))


async def test_the_order_holds_across_parents(place):
    parents = [place.parent, await place.new_parent()]
    for number in range(6):
        place.plant(f"{number}.png", parent=parents[number % 2])
    found = await place.items(parents, sort="-name", limit=4)
    names = [each["name"] for each in found]
    assert (names, len(set(names))) == (sorted(names, reverse=True), 6)


async def test_writes_between_pages_hide_and_repeat_nothing(place):
    place.plant_many(7)
    everything = await place.items(sort="name")
    first = ok(await place.page(sort="name", limit=3))
    for gone in everything[1:4]:  # the cursor's own item, and both of its neighbours
        ok(await place.delete(gone), 204)
    added = await place.add("!first.png")
    for headers in (None, FRESH):
        rest = await place.items(headers=headers, sort="name", cursor=first["next_cursor"], limit=2)
        assert [each for each in ids(rest) if each != added["id"]] == ids(everything[4:])


async def test_a_cursor_belongs_to_its_order(place):
    place.plant_many(2)
    cursors = [
        ok(await place.page(limit=1, **sort))["next_cursor"] for sort in ({}, {"sort": "name"})
    ]
    for cursor in cursors:
        await place.refuses(place.page(sort="-name", cursor=cursor), INVALID)
    await place.refuses(place.page(cursor=cursors[1]), INVALID)
    assert "-created_at" in (await place.refuses(place.page(sort="date"), INVALID))["detail"]
