import pytest

from tests.conformance.stage import INVALID, NOT_FOUND, TAKEN, ids, image, names, shared_loop
from tests.support.client import ok, path_of, problem

pytestmark = shared_loop


def new_folder(place, name="sub"):
    return place.does(place.can.folders, place.make_folder(name), 201)


def inside(folder):
    return f"{folder['parent']}{folder['name']}/"


@pytest.mark.parametrize("name", ["Città + 東京 #1 %46", "looks like a file.pdf"])
async def test_a_new_folder_is_listed_and_holds_files(place, name):
    if folder := await new_folder(place, name):
        assert (folder["kind"], folder["name"], folder["size"]) == ("folder", name, None)
        assert await place.items() == [ok(await place.get(folder))] == [folder]
        file = await place.add(parent=inside(folder))
        assert ids(await place.items(inside(folder))) == [file["id"]]


async def test_missing_folders_above_are_created(place):
    request = place.make_folder("c", f"{place.parent}a/b/")
    if await place.does(place.can.folders, request, 201):
        file = await place.add(parent=f"{place.parent}x/y/")
        await place.patch(file, parent=f"{place.parent}m/n/")
        assert names(await place.items(recursive=True)) == [*"abcmn", "scan.png", *"xy"]


async def test_a_folder_cannot_take_a_name_in_use(place):
    data = image()
    await place.add("file", data)
    if await new_folder(place):
        for name in ("sub", "file"):
            problem(await place.make_folder(name), *TAKEN)
    assert place.stored() == [data]


@pytest.mark.parametrize("field", ["name", "parent"])
async def test_a_renamed_or_moved_folder_takes_its_files_along(place, field):
    if folder := await new_folder(place):
        data = image()
        old = await place.add("scan.png", data, f"{inside(folder)}deep/")
        value = "renamed" if field == "name" else await place.new_parent()
        moved = ok(await place.patch(folder, **{field: value}))
        assert (moved["kind"], moved[field]) == ("folder", value)
        [file] = await place.items(f"{inside(moved)}deep/")
        assert await place.api.content(file) == data
        problem(await place.get(old), *NOT_FOUND)


async def test_a_folder_cannot_move_into_itself(place):
    if folder := await new_folder(place):
        for parent in (inside(folder), f"{inside(folder)}deep/"):
            await place.refuses(place.patch(folder, parent=parent), INVALID)


async def test_only_a_recursive_delete_takes_a_folder_that_is_not_empty(place):
    if folder := await new_folder(place):
        empty, data = await new_folder(place, "sub-empty"), image()
        await place.add("scan.png", data, inside(folder))
        problem(await place.delete(folder, force=True), 409, "not_empty")
        assert place.stored(inside(folder)) == [data]
        ok(await place.delete(folder, recursive=True), 204)
        assert await place.items(recursive=True) == [empty]
        ok(await place.delete(empty), 204)
        assert await place.items() == []


async def test_a_folders_id_spelled_as_a_files_deletes_nothing(place):
    file = await place.add("sub")
    ok(await place.delete(file), 204)
    if folder := await new_folder(place):
        await place.add(parent=inside(folder))
        problem(await place.delete(file, recursive=True), *NOT_FOUND)
        assert len(place.stored(inside(folder))) == 1


async def test_a_folder_has_no_content(place):
    if folder := await new_folder(place):
        for request in (place.download, place.share, place.copy_here):
            await place.refuses(request(folder))
        await place.refuses(place.api.put(path_of(folder, "/content"), content=b"data"))
