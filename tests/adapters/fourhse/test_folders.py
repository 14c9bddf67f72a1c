"""Folders, however 4hse marks them."""

import pytest

from gateway.sandbox import Fault
from tests.adapters.support import BYTES, case_id, forged, patch, set_switches, too_large_to_resend
from tests.support.client import ok, path_of, problem

TOP = "/projects/new/"


async def make_folder(api, parent, name):
    return await api.post("/v1/connections/c/folders", json={"parent": parent, "name": name})


@pytest.mark.parametrize(
    "switches",
    [
        {},
        {"folder_data": "directory", "folder_view_status": 404},
        {"folder_view_status": 403},
        {"folder_view_status": 500, "search_whole_words": True},
        *(
            {"folder_trailing_slash": False, "folder_data": data}
            for data in ("missing", "null", "object", "array", "directory", "project")
        ),
        {"folder_trailing_slash": False, "folder_view_status": 400, "list_folder_itself": False},
    ],
    ids=case_id,
)
async def test_a_folder_is_made_moved_and_deleted(sim, api, switches):
    set_switches(sim, **switches)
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
    set_switches(sim, folder_trailing_slash=False)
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
    [{}, *({"folder_view_status": n} for n in (400, 403, 404, 500)), {"exact_folder_paths": True}],
    ids=case_id,
)
async def test_an_upload_never_replaces_a_folder(sim, api, switches):
    set_switches(sim, **switches)
    inside = sim.add_file(f"{TOP}scans/", "a.pdf", BYTES)
    reply = await api.upload("c", TOP, "scans", b"x", on_conflict="replace")
    problem(reply, 409, "already_exists")
    assert sim.count("upload") == 0
    assert (await api.add("c", TOP, "scans", b"x", on_conflict="rename"))["name"] == "scans (2)"
    assert inside in sim.files()


async def test_a_folder_named_like_a_file_is_addressed_as_4hse_spells_it(sim, api):
    set_switches(sim, folder_trailing_slash=False, exact_folder_paths=True)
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


@pytest.mark.parametrize(
    "switches",
    [
        {},
        {"missing_parent": "create"},
        {"missing_parent": 400, "folder_view_status": 500},
        {"below_file_status": 409, "exact_folder_paths": True},
    ],
    ids=case_id,
)
async def test_nothing_goes_below_a_file(sim, api, switches):
    set_switches(sim, **switches)
    blocker, other = (sim.add_file(TOP, name, BYTES) for name in ("cv.pdf", "other.pdf"))
    before = sim.folders(), sim.files()
    for parent in (f"{TOP}cv.pdf/", f"{TOP}cv.pdf/a/b/"):
        for reply in (
            *[
                await api.upload("c", parent, "a.pdf", b"x", on_conflict=choice)
                for choice in ("fail", "rename", "replace")
            ],
            await make_folder(api, parent, "a"),
            await patch(api, forged(TOP, other.name), parent=parent),
        ):
            assert f"{blocker.path} is a file" in problem(reply, 409, "already_exists")["detail"]
    assert (sim.folders(), sim.files()) == before


@pytest.mark.parametrize("status", [403, 500])
async def test_writes_work_where_viewing_a_folder_fails(sim, api, status):
    set_switches(sim, folder_view_status=status, index_lag=3600)
    sim.add_parent(TOP)
    await api.add("c", TOP, "large.bin", too_large_to_resend())
    small = await api.add("c", f"{TOP}a/b/", "small.bin", BYTES)
    for parent in (f"{TOP}a/", f"{TOP}c/"):
        small = ok(await patch(api, small, parent=parent))
    assert [file.name for file in sim.files(TOP) + sim.files(f"{TOP}c/")] == [
        "large.bin",
        "small.bin",
    ]


async def test_a_failed_write_names_the_folders_that_it_made(sim, api):
    sim.add_parent(TOP)
    set_switches(sim, max_size=3, drop_oversized_file=True)
    details = [
        problem(await api.upload("c", f"{TOP}a/b/", "cv.pdf", BYTES), 502, "vendor_error")["detail"]
        for _ in range(2)
    ]
    assert [f"{TOP}a/ down were made" in detail for detail in details] == [True, False]


async def test_a_failed_read_of_the_folder_leaves_the_upload_unknown(sim, api):
    sim.add_parent(TOP)
    sim.inject(Fault(status=500, when="after_applying"), on="upload")
    sim.inject(Fault(status=429, headers={"Retry-After": "600"}), on="get", times=None)
    problem(await api.upload("c", TOP, "cv.pdf", BYTES), 502, "outcome_unknown")


@pytest.mark.parametrize(
    ("fault", "status", "code"),
    [
        (Fault(status=404, body={"message": "Not found."}), 502, "vendor_error"),
        (Fault(status=403), 403, "vendor_forbidden"),
        (Fault(status=200, body=[{"attachment_path": None}]), 409, "not_empty"),
    ],
    ids=["404", "403", "unreadable"],
)
async def test_a_failing_index_never_makes_a_folder_empty(sim, api, fault, status, code):
    file = sim.add_file(f"{TOP}scans/", "a.pdf", BYTES)
    sim.inject(fault, on="list", times=None)
    problem(await api.delete(path_of(forged(TOP, "scans/"))), status, code)
    assert file in sim.files()


@pytest.mark.parametrize(
    "data",
    [{"size": "1025"}, {"size": "4096", "mimetype": "application/octet-stream"}],
    ids=case_id,
)
async def test_a_folder_with_a_files_metadata_keeps_its_contents(sim, api, data):
    file = sim.add_file(f"{TOP}scans/", "a.pdf", BYTES)
    record = {"attachment_path": f"{TOP}scans", "data": data}
    sim.inject(Fault(status=200, body=record), on="get", times=None)
    problem(await api.delete(path_of(forged(TOP, "scans"))), 409, "not_empty")
    assert file in sim.files()


async def test_a_file_that_has_become_a_folder_is_not_deleted_from_memory(sim, connect):
    api = await connect(gateway={"cache": {"ttl": 60}})
    old = sim.add_file(TOP, "scans", BYTES)
    [item] = await api.items("c", TOP)
    sim.remove_file(old)
    inside = sim.add_file(f"{TOP}scans/", "a.pdf", BYTES)
    problem(await api.delete(path_of(item)), 404, "not_found")
    assert inside in sim.files()


async def test_a_lagging_index_does_not_turn_a_delete_into_a_refusal(sim, api):
    set_switches(sim, folder_view_status=404, delete_status=200, index_lag=3600)
    sim.add_parent(f"{TOP}scans/")
    ok(await api.delete(path_of(forged(TOP, "scans/"))), 204)
    assert f"{TOP}scans/" not in sim.folders()


async def test_only_a_file_that_is_proven_gone_leaves_its_folder_empty(sim, api):
    file = sim.add_file(f"{TOP}scans/", "a.pdf", BYTES)
    folder = path_of(forged(TOP, "scans/"))
    set_switches(sim, index_lag=3600)
    for fault in (Fault(status=403), Fault(status=404, html=True), Fault(status=400)):
        sim.inject(Fault(), on="get")  # spares the view of the folder
        sim.inject(fault, on="get")
        problem(await api.delete(folder), 409, "not_empty")
    ok(await api.delete(path_of(forged(file.parent, file.name))), 204)
    ok(await api.delete(folder), 204)


async def test_a_new_folder_that_only_a_lagging_index_could_show_can_be_used(sim, connect):
    api = await connect(gateway={"cache": {"ttl": 60}})
    set_switches(sim, folder_view_status=404, index_lag=3600)
    sim.add_parent(TOP)
    folder = ok(await make_folder(api, TOP, "scans"), 201)
    assert [item["id"] for item in await api.items("c", TOP)] == [folder["id"]]
    ok(await api.delete(path_of(folder)), 204)
    assert f"{TOP}scans/" not in sim.folders()
