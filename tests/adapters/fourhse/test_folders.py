"""Folders, however 4hse marks them."""

import pytest

from tests.adapters.support import BYTES, flip, label, patch
from tests.support.client import ok, path_of, problem

TOP = "/projects/new/"


async def make_folder(api, parent, name):
    return await api.post("/v1/connections/c/folders", json={"parent": parent, "name": name})


@pytest.mark.parametrize(
    "switches",
    [
        {},
        {"folder_data": "directory", "folder_view_status": 404},
        *(
            {"folder_trailing_slash": False, "folder_data": data}
            for data in ("missing", "null", "object", "array", "directory", "project")
        ),
        {"folder_trailing_slash": False, "folder_view_status": 400, "list_folder_itself": False},
    ],
    ids=label,
)
async def test_a_folder_is_made_moved_and_deleted(sim, api, switches):
    flip(sim, **switches)
    folder = ok(await make_folder(api, TOP, "Acme S.p.A"), 201)
    assert (folder["kind"], folder["size"], folder["content_type"]) == ("folder", None, None)
    problem(await make_folder(api, TOP, "Acme S.p.A"), 409, "already_exists")
    empty_file = await api.add("c", TOP, "README", b"")
    listed = [(item["id"], item["kind"]) for item in await api.items("c", TOP)]
    assert listed == [(folder["id"], "folder"), (empty_file["id"], "file")]
    assert ok(await api.get(path_of(folder)))["kind"] == "folder"
    problem(await api.get(path_of(folder, "/content")), 422, "unsupported_operation")

    file = sim.add_file(f"{TOP}Acme S.p.A/deep/", "a.pdf", BYTES)
    moved = ok(await patch(api, folder, parent=f"{TOP}old/", name="v1.final"))
    assert (moved["kind"], file.path) == ("folder", f"{TOP}old/v1.final/deep/a.pdf")

    for query in ({}, {"force": "true"}):
        problem(await api.delete(path_of(moved), params=query), 409, "not_empty")
    assert file in sim.files()
    ok(await api.delete(path_of(moved), params={"recursive": "true"}), 204)
    ok(await api.delete(path_of((await api.items("c", TOP))[-1])), 204)
    assert [path for path in sim.folders() if path.startswith(TOP)] == [TOP]


async def test_a_folder_that_passes_for_a_file_keeps_its_contents(sim, api):
    flip(sim, folder_trailing_slash=False)
    sim.add_file(f"{TOP}scans.pdf/", "a.pdf", BYTES)
    [item] = await api.items("c", TOP)
    problem(await api.delete(path_of(item)), 409, "not_empty")


async def test_a_folder_cannot_move_into_itself(sim, api):
    folder = ok(await make_folder(api, TOP, "a"), 201)
    for parent in (f"{TOP}a", f"{TOP}a/b/"):
        problem(await patch(api, folder, parent=parent), 400, "invalid_request")
    assert ok(await patch(api, folder, parent=f"{TOP}ab"))["parent"] == f"{TOP}ab/"


@pytest.mark.parametrize(
    "switches",
    [{}, {"folder_view_status": 400}, {"folder_view_status": 404}, {"exact_folder_paths": True}],
    ids=label,
)
async def test_an_upload_never_replaces_a_folder(sim, api, switches):
    flip(sim, **switches)
    inside = sim.add_file(f"{TOP}scans/", "a.pdf", BYTES)
    reply = await api.upload("c", TOP, "scans", b"x", on_conflict="replace")
    problem(reply, 409, "already_exists")
    assert sim.count("upload") == 0
    assert (await api.add("c", TOP, "scans", b"x", on_conflict="rename"))["name"] == "scans (2)"
    assert inside in sim.files()


async def test_a_folder_named_like_a_file_is_addressed_as_4hse_spells_it(sim, api):
    flip(sim, folder_trailing_slash=False, exact_folder_paths=True)
    folder = ok(await make_folder(api, TOP, "acme.com"), 201)
    renamed = ok(await patch(api, folder, name="acme.org"))
    assert renamed["kind"] == "folder"
    assert ok(await api.get(path_of(renamed))) == renamed
    ok(await api.delete(path_of(renamed)), 204)
    assert [path for path in sim.folders() if path.startswith(TOP)] == [TOP]


async def test_a_file_that_lists_leave_out_keeps_its_folder_from_counting_as_empty(sim, api):
    file = sim.add_file(f"{TOP}scans/", "%2e%2e", BYTES)
    assert await api.items("c", file.parent) == []
    [folder] = await api.items("c", TOP)
    problem(await api.delete(path_of(folder)), 409, "not_empty")
    assert file in sim.files()
