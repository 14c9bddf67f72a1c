import pytest

from tests.conformance.stage import INVALID, ids, shared_loop
from tests.support.client import ok

pytestmark = shared_loop


async def pages_of(scratch, parent=None, **query):
    pages = [ok(await scratch.page(parent, **query))]
    while cursor := pages[-1]["next_cursor"]:
        pages.append(ok(await scratch.page(parent, cursor=cursor, **query)))
    return [page["items"] for page in pages]


def vendor_ids(attachments):
    return sorted(each["vendor_id"] for each in attachments)


def stored_ids(files):
    return sorted(file.vendor_id for file in files)


async def test_an_empty_parent_has_one_empty_page(scratch):
    assert ok(await scratch.page()) == {"items": [], "next_cursor": None}


async def test_only_the_parents_own_live_files_are_listed(scratch):
    kept, removed = scratch.plant("kept.png"), scratch.plant("removed.png")
    scratch.plant(parent=await scratch.new_parent())
    scratch.simulator.remove_file(removed)
    [listed] = await scratch.items()
    assert (listed["vendor_id"], listed["parent"]) == (kept.vendor_id, scratch.parent)


async def test_a_parent_in_another_spelling_is_answered_in_canonical_form(scratch):
    respelled = scratch.facts.respell(scratch.parent)
    added = await scratch.add(parent=respelled)
    [listed] = await scratch.items(respelled)
    assert added["parent"] == listed["parent"] == scratch.parent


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
async def test_pages_are_full_until_the_last(scratch, count, query, sizes):
    files = scratch.plant_many(count)
    pages = await pages_of(scratch, **query)
    assert [len(page) for page in pages] == sizes
    assert vendor_ids(each for page in pages for each in page) == stored_ids(files)


async def test_the_limit_may_change_between_pages(scratch):
    scratch.plant_many(7)
    first = ok(await scratch.page(limit=2))
    rest = await scratch.items(limit=4, cursor=first["next_cursor"])
    assert first["items"] + rest == await scratch.items()


async def test_several_parents_are_listed_once_each(scratch):
    other = await scratch.new_parent()
    files = scratch.plant_many(4) + scratch.plant_many(3, other)
    listed = await scratch.items([other, scratch.parent, scratch.facts.respell(other)], limit=2)
    assert sorted((each["parent"], each["vendor_id"]) for each in listed) == sorted(
        (file.parent, file.vendor_id) for file in files
    )


async def test_parent_can_be_given_fifty_times_and_no_more(scratch):
    scratch.plant()
    assert len(await scratch.items([scratch.parent] * 50)) == 1
    await scratch.refuses(scratch.page([scratch.parent] * 51), INVALID)


@pytest.mark.parametrize(
    "doomed",
    [(0,), (0, 1, 2), (3,), (2, 3), (0, 1, 2, 3, 4), (2, 3, 4, 5, 6, 7)],
    ids=["earlier", "whole-page", "next", "both-neighbours", "page-and-more", "all-that-follow"],
)
@pytest.mark.parametrize("several_parents", [False, True], ids=["one-parent", "two-parents"])
async def test_deletes_between_pages_hide_and_repeat_nothing(scratch, doomed, several_parents):
    other = await scratch.new_parent() if several_parents else scratch.parent
    # Files alternate between the parents, and their names are numbers of unequal length.
    for number in range(6, 14):
        scratch.plant(
            str(number), parent=(scratch.parent, other)[number % 2], content_type="image/png"
        )
    parents = sorted({scratch.parent, other}, reverse=True)
    before = await scratch.items(parents)
    cursor = ok(await scratch.page(parents, limit=3))["next_cursor"]
    for index in doomed:
        ok(await scratch.delete(before[index]), 204)
    rest = await scratch.items(parents, limit=3, cursor=cursor)
    assert rest == [each for index, each in enumerate(before) if index >= 3 and index not in doomed]


async def test_a_cursor_finds_its_item_many_vendor_pages_away(scratch):
    files = {file.vendor_id: file for file in scratch.plant_many(130)}
    first = ok(await scratch.page(limit=110))
    for each in first["items"][:70]:
        scratch.simulator.remove_file(files[each["vendor_id"]])
    rest = await scratch.items(cursor=first["next_cursor"])
    assert vendor_ids(first["items"] + rest) == sorted(files)


async def test_uploads_between_pages_hide_and_repeat_nothing(scratch):
    scratch.plant_many(6)
    before = ids(await scratch.items())
    first = ok(await scratch.page(limit=3))
    added = ids([await scratch.add(name) for name in ("!first.png", "!second.png", "last.png")])
    seen = ids(first["items"] + await scratch.items(limit=3, cursor=first["next_cursor"]))
    assert len(seen) == len(set(seen))
    assert [each for each in seen if each not in added] == before


async def test_a_cursor_works_on_another_replica(scratch):
    scratch.plant_many(3)
    first = ok(await scratch.page(limit=2))
    async with scratch.on_replica() as replica:
        rest = await replica.items(cursor=first["next_cursor"])
    assert first["items"] + rest == await scratch.items()


async def test_a_cursor_belongs_to_its_list(scratch):
    scratch.plant_many(2)
    cursor = ok(await scratch.page(limit=1))["next_cursor"]
    other = await scratch.new_parent()
    await scratch.refuses(scratch.page(other, cursor=cursor), INVALID)
    await scratch.refuses(scratch.page([scratch.parent, other], cursor=cursor), INVALID)
    for damaged in (cursor[:-1], cursor + "0", cursor[:5] + cursor[6:]):
        await scratch.refuses(scratch.page(cursor=damaged), INVALID)
