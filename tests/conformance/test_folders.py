import pytest

from tests.conformance.stage import INVALID, NOT_FOUND, TAKEN, ids, image, names, shared_loop
from tests.support.client import ok, path_of, problem

pytestmark = shared_loop


def new_folder(scratch, name="sub"):
    return scratch.does(scratch.can.folders, scratch.make_folder(name), 201)


def inside(folder):
    return f"{folder['parent']}{folder['name']}/"


@pytest.mark.parametrize("name", ["Città + 東京 #1 %46", "looks like a file.pdf"])
async def test_a_new_folder_is_listed_and_holds_files(scratch, name):
    if folder := await new_folder(scratch, name):
        assert (folder["kind"], folder["name"], folder["size"]) == ("folder", name, None)
        assert await scratch.items() == [ok(await scratch.get(folder))] == [folder]
        file = await scratch.add(parent=inside(folder))
        assert ids(await scratch.items(inside(folder))) == [file["id"]]


async def test_missing_folders_above_are_created(scratch):
    request = scratch.make_folder("c", f"{scratch.parent}a/b/")
    if await scratch.does(scratch.can.folders, request, 201):
        file = await scratch.add(parent=f"{scratch.parent}x/y/")
        await scratch.patch(file, parent=f"{scratch.parent}m/n/")
        assert names(await scratch.items(recursive=True)) == [*"abcmn", "scan.png", *"xy"]


async def test_a_folder_cannot_take_a_name_in_use(scratch):
    data = image()
    await scratch.add("file", data)
    if await new_folder(scratch):
        for name in ("sub", "file"):
            problem(await scratch.make_folder(name), *TAKEN)
    assert scratch.stored() == [data]


@pytest.mark.parametrize("field", ["name", "parent"])
async def test_a_renamed_or_moved_folder_takes_its_files_along(scratch, field):
    if folder := await new_folder(scratch):
        data = image()
        old = await scratch.add("scan.png", data, f"{inside(folder)}deep/")
        value = "renamed" if field == "name" else await scratch.new_parent()
        moved = ok(await scratch.patch(folder, **{field: value}))
        assert (moved["kind"], moved[field]) == ("folder", value)
        [file] = await scratch.items(f"{inside(moved)}deep/")
        assert await scratch.api.content(file) == data
        problem(await scratch.get(old), *NOT_FOUND)


async def test_a_folder_cannot_move_into_itself(scratch):
    if folder := await new_folder(scratch):
        for parent in (inside(folder), f"{inside(folder)}deep/"):
            await scratch.refuses(scratch.patch(folder, parent=parent), INVALID)


async def test_only_a_recursive_delete_takes_a_folder_that_is_not_empty(scratch):
    if folder := await new_folder(scratch):
        empty, data = await new_folder(scratch, "sub-empty"), image()
        await scratch.add("scan.png", data, inside(folder))
        problem(await scratch.delete(folder, force=True), 409, "not_empty")
        assert scratch.stored(inside(folder)) == [data]
        ok(await scratch.delete(folder, recursive=True), 204)
        assert await scratch.items(recursive=True) == [empty]
        ok(await scratch.delete(empty), 204)
        assert await scratch.items() == []


async def test_a_folders_id_spelled_as_a_files_deletes_nothing(scratch):
    file = await scratch.add("sub")
    ok(await scratch.delete(file), 204)
    if folder := await new_folder(scratch):
        await scratch.add(parent=inside(folder))
        problem(await scratch.delete(file, recursive=True), *NOT_FOUND)
        assert len(scratch.stored(inside(folder))) == 1


async def test_a_folder_has_no_content(scratch):
    if folder := await new_folder(scratch):
        for request in (scratch.download, scratch.share, scratch.copy_here):
            await scratch.refuses(request(folder))
        await scratch.refuses(scratch.api.put(path_of(folder, "/content"), content=b"data"))
