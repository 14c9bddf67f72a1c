import asyncio

import pytest

from tests.conformance.stage import TAKEN, ids, image, names, shared_loop
from tests.support.client import ok, problem

pytestmark = shared_loop


async def upload(place, data, **query):
    return await place.upload("cv.png", data, **query)


async def copy(place, data, **query):
    source = await place.add("source.png", data, await place.new_parent())
    return await place.copy_here(source, name="cv.png", **query)


@pytest.mark.parametrize("send", [upload, copy])
@pytest.mark.parametrize("choice", [None, "fail", "replace", "rename"])
async def test_a_taken_name_is_settled_as_asked(place, send, choice):
    old, new = image(), image()
    first = await place.add("cv.png", old)
    reply = await send(place, new, **({"on_conflict": choice} if choice else {}))
    if not place.can.unique_names:
        assert ok(reply, 201)["id"] != first["id"]
        assert place.stored() == [old, new]
    elif choice == "replace":
        assert (ok(reply, 201)["id"], place.stored()) == (first["id"], [new])
    elif choice == "rename":
        assert (ok(reply, 201)["name"], place.stored()) == ("cv (2).png", [old, new])
    else:
        problem(reply, *TAKEN)
        assert place.stored() == [old]


async def test_a_free_name_is_used_whatever_the_choice(place):
    for choice in ("fail", "replace", "rename"):
        added = await place.add(f"{choice}.png", on_conflict=choice)
        assert (added["name"] == f"{choice}.png") == place.keeps_names
    assert len(place.stored()) == 3


async def test_concurrent_uploads_under_one_name_all_survive_a_rename(place):
    contents = [image() for _ in range(5)]
    added = await asyncio.gather(*(place.add("cv.png", d, on_conflict="rename") for d in contents))
    assert len(set(ids(added))) == len(contents)
    assert [await place.api.content(each) for each in added] == contents
    assert sorted(place.stored()) == sorted(contents)


async def test_a_file_never_replaces_a_folder(place):
    if await place.does(place.can.folders, place.make_folder("cv.png"), 201):
        problem(await upload(place, image(), on_conflict="replace"), *TAKEN)
        ok(await upload(place, image(), on_conflict="rename"), 201)
        assert names(await place.items()) == ["cv (2).png", "cv.png"]
