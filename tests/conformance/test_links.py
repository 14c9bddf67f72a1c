import asyncio

from tests.conformance.stage import INVALID, NOT_FOUND, ids, shared_loop
from tests.support.client import ok, problem

pytestmark = shared_loop


async def linked_files(scratch, count, target):
    """New files that were linked to the target all at once; none where there are no links."""
    scratch.plant_many(count)
    files = await scratch.items()
    if not scratch.can.links:
        await scratch.refuses(scratch.link(files[0], target))
        await scratch.refuses(scratch.unlink(files[0], target))
        await scratch.refuses(scratch.linked_page(target))
        return []
    for reply in await asyncio.gather(*(scratch.link(file, target) for file in files)):
        ok(reply, 204)
    return files


async def test_linking_and_unlinking_can_be_repeated(scratch):
    target = scratch.new_link_target()
    if files := await linked_files(scratch, 2, target):
        ok(await scratch.link(files[0], target), 204)
        assert sorted(ids(await scratch.linked(target))) == sorted(ids(files))
        for _ in range(2):
            ok(await scratch.unlink(files[0], target), 204)
            assert ids(await scratch.linked(target)) == ids(files[1:])
        assert await scratch.items() == files


async def test_concurrent_links_keep_each_other_and_come_in_pages(scratch):
    target = scratch.new_link_target()
    if files := await linked_files(scratch, 7, target):
        assert sorted(ids(await scratch.linked(target, limit=3))) == sorted(ids(files))


async def test_unlinking_between_pages_hides_nothing(scratch):
    target = scratch.new_link_target()
    if await linked_files(scratch, 4, target):
        before, first = await scratch.linked(target), ok(await scratch.linked_page(target, limit=2))
        ok(await scratch.unlink(before[0], target), 204)
        assert await scratch.linked(target, cursor=first["next_cursor"]) == before[2:]


async def test_a_cursor_with_no_neighbour_left_is_followed_rightly_or_refused(scratch):
    target = scratch.new_link_target()
    if files := await linked_files(scratch, 5, target):
        # Where a target keeps its links in the order of their making, they are now unsorted.
        for file in reversed(files):
            ok(await scratch.unlink(file, target), 204)
            ok(await scratch.link(file, target), 204)
        before, first = await scratch.linked(target), ok(await scratch.linked_page(target, limit=2))
        for file in before[1:3]:
            ok(await scratch.unlink(file, target), 204)
        reply = await scratch.linked_page(target, cursor=first["next_cursor"])
        if ids(before) == ids(files):
            assert ok(reply)["items"] == before[3:]
        else:
            assert "Start the list again" in problem(reply, *INVALID)["detail"]


async def test_a_link_to_one_target_leaves_the_others_alone(scratch):
    target, other = scratch.new_link_target(), scratch.new_link_target()
    if files := await linked_files(scratch, 1, target):
        assert await scratch.linked(other) == []
        ok(await scratch.link(files[0], other), 204)
        ok(await scratch.unlink(files[0], target), 204)
        assert (await scratch.linked(target), ids(await scratch.linked(other))) == ([], ids(files))


async def test_both_ends_of_a_link_must_exist(scratch):
    target = scratch.new_link_target()
    if files := await linked_files(scratch, 1, target):
        await scratch.refuses(scratch.link(files[0], "a%20b"), INVALID)
        problem(await scratch.link(files[0], "00000000-0000-4000-8000-000000000000"), *NOT_FOUND)
        ok(await scratch.delete(files[0], force=True), 204)
        problem(await scratch.link(files[0], target), *NOT_FOUND)
