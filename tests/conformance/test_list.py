import pytest

from tests.conformance.stage import INVALID, ids, shared_loop
from tests.support.client import ok

pytestmark = shared_loop


async def pages_of(place, parent=None, **query):
    pages = [ok(await place.page(parent, **query))]
    while cursor := pages[-1]["next_cursor"]:
        pages.append(ok(await place.page(parent, cursor=cursor, **query)))
    return [page["items"] for page in pages]


def vendor_ids(attachments):
    return sorted(each["vendor_id"] for each in attachments)


def stored_ids(files):
    return sorted(file.vendor_id for file in files)


async def test_an_empty_parent_has_one_empty_page(place):
    assert ok(await place.page()) == {"items": [], "next_cursor": None}


async def test_only_the_parents_own_live_files_are_listed(place):
    kept, removed = place.plant("kept.png"), place.plant("removed.png")
    place.plant(parent=await place.new_parent())
    place.simulator.remove_file(removed)
    [listed] = await place.items()
    assert (listed["vendor_id"], listed["parent"]) == (kept.vendor_id, place.parent)


async def test_a_parent_in_another_spelling_is_answered_in_canonical_form(place):
    respelled = place.facts.respell(place.parent)
    added = await place.add(parent=respelled)
    [listed] = await place.items(respelled)
    assert added["parent"] == listed["parent"] == place.parent


@pytest.mark.parametrize(
    ("count", "query", "sizes"),
    [
        (3, {"limit": 1}, [1, 1, 1]),
        (6, {"limit": 3}, [3, 3]),
        (50, {}, [50]),
        (51, {}, [50, 1]),
        (1003, {"limit": 500}, [500, 500, 3]),
    ],
)
async def test_pages_are_full_until_the_last(place, count, query, sizes):
    files = place.plant_many(count)
    pages = await pages_of(place, **query)
    assert [len(page) for page in pages] == sizes
    assert vendor_ids(each for page in pages for each in page) == stored_ids(files)


async def test_the_limit_may_change_between_pages(place):
    place.plant_many(7)
    first = ok(await place.page(limit=2))
    rest = await place.items(limit=4, cursor=first["next_cursor"])
    assert first["items"] + rest == await place.items()


async def test_several_parents_are_listed_once_each(place):
    other = await place.new_parent()
    files = place.plant_many(4) + place.plant_many(3, other)
    listed = await place.items([other, place.parent, place.facts.respell(other)], limit=2)
    assert sorted((each["parent"], each["vendor_id"]) for each in listed) == sorted(
        (file.parent, file.vendor_id) for file in files
    )


async def test_parent_can_be_given_fifty_times_and_no_more(place):
    place.plant()
    assert len(await place.items([place.parent] * 50)) == 1
    await place.refuses(place.page([place.parent] * 51), INVALID)


@pytest.mark.parametrize(
    "doomed",
    [(0,), (0, 1, 2), (3,), (2, 3), (0, 1, 2, 3, 4), (2, 3, 4, 5, 6, 7)],
    ids=["earlier", "whole-page", "next", "both-neighbours", "page-and-more", "all-that-follow"],
)
@pytest.mark.parametrize("several_parents", [False, True], ids=["one-parent", "two-parents"])
async def test_deletes_between_pages_hide_and_repeat_nothing(place, doomed, several_parents):
    other = await place.new_parent() if several_parents else place.parent
    # Files alternate between the parents, and their names are numbers of unequal length.
    for number in range(6, 14):
        place.plant(str(number), parent=(place.parent, other)[number % 2], content_type="image/png")
    parents = sorted({place.parent, other}, reverse=True)
    before = await place.items(parents)
    cursor = ok(await place.page(parents, limit=3))["next_cursor"]
    for index in doomed:
        ok(await place.delete(before[index]), 204)
    rest = await place.items(parents, limit=3, cursor=cursor)
    assert rest == [each for index, each in enumerate(before) if index >= 3 and index not in doomed]


async def test_a_cursor_finds_its_place_many_vendor_pages_away(place):
    files = {file.vendor_id: file for file in place.plant_many(130)}
    first = ok(await place.page(limit=110))
    for each in first["items"][:70]:
        place.simulator.remove_file(files[each["vendor_id"]])
    rest = await place.items(cursor=first["next_cursor"])
    assert vendor_ids(first["items"] + rest) == sorted(files)


async def test_uploads_between_pages_hide_and_repeat_nothing(place):
    place.plant_many(6)
    before = ids(await place.items())
    first = ok(await place.page(limit=3))
    added = ids([await place.add(name) for name in ("!first.png", "!second.png", "last.png")])
    seen = ids(first["items"] + await place.items(limit=3, cursor=first["next_cursor"]))
    assert len(seen) == len(set(seen))
    assert [each for each in seen if each not in added] == before


async def test_a_cursor_works_on_another_replica(place):
    place.plant_many(3)
    first = ok(await place.page(limit=2))
    async with place.on_replica() as replica:
        rest = await replica.items(cursor=first["next_cursor"])
    assert first["items"] + rest == await place.items()


async def test_a_cursor_belongs_to_its_list(place):
    place.plant_many(2)
    cursor = ok(await place.page(limit=1))["next_cursor"]
    other = await place.new_parent()
    await place.refuses(place.page(other, cursor=cursor), INVALID)
    await place.refuses(place.page([place.parent, other], cursor=cursor), INVALID)
    for damaged in (cursor[:-1], cursor + "0", cursor[:5] + cursor[6:]):
        await place.refuses(place.page(cursor=damaged), INVALID)
