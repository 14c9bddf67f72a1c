import asyncio

import pytest

from tests.conformance.stage import TAKEN, ids, image, names, shared_loop
from tests.support.client import ok, problem

pytestmark = shared_loop


async def upload(scratch, data, **query):
    return await scratch.upload("cv.png", data, **query)


async def copy(scratch, data, **query):
    source = await scratch.add("source.png", data, await scratch.new_parent())
    return await scratch.copy_here(source, name="cv.png", **query)


@pytest.mark.parametrize("send", [upload, copy])
@pytest.mark.parametrize("choice", [None, "fail", "replace", "rename"])
async def test_a_taken_name_is_handled_as_asked(scratch, send, choice):
    old, new = image(), image()
    first = await scratch.add("cv.png", old)
    reply = await send(scratch, new, **({"on_conflict": choice} if choice else {}))
    if not scratch.can.unique_names:
        assert ok(reply, 201)["id"] != first["id"]
        assert scratch.stored() == [old, new]
    elif choice == "replace":
        assert (ok(reply, 201)["id"], scratch.stored()) == (first["id"], [new])
    elif choice == "rename":
        assert (ok(reply, 201)["name"], scratch.stored()) == ("cv (2).png", [old, new])
    else:
        problem(reply, *TAKEN)
        assert scratch.stored() == [old]


async def test_a_free_name_is_used_whatever_the_choice(scratch):
    for choice in ("fail", "replace", "rename"):
        added = await scratch.add(f"{choice}.png", on_conflict=choice)
        assert (added["name"] == f"{choice}.png") == scratch.keeps_names
    assert len(scratch.stored()) == 3


async def test_concurrent_uploads_under_one_name_all_survive_a_rename(scratch):
    contents = [image() for _ in range(5)]
    added = await asyncio.gather(
        *(scratch.add("cv.png", d, on_conflict="rename") for d in contents)
    )
    assert len(set(ids(added))) == len(contents)
    assert [await scratch.api.content(each) for each in added] == contents
    assert sorted(scratch.stored()) == sorted(contents)


async def test_a_file_never_replaces_a_folder(scratch):
    if await scratch.does(scratch.can.folders, scratch.make_folder("cv.png"), 201):
        problem(await upload(scratch, image(), on_conflict="replace"), *TAKEN)
        ok(await upload(scratch, image(), on_conflict="rename"), 201)
        assert names(await scratch.items()) == ["cv (2).png", "cv.png"]
