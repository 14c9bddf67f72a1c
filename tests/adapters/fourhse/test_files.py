"""Create, view, replace, move and delete, in both id styles."""

import pytest

from gateway.sandbox import Fault
from tests.adapters.support import (
    BYTES,
    COMMON_SWITCHES,
    assert_can_be_deleted,
    assert_downloads_as,
    calls_to,
    case_id,
    patch,
    set_switches,
    too_large_to_resend,
)
from tests.support.client import ok, path_of, problem

FOLDER = "/projects/demo/offices/Forlì + 100%/"
PLAIN = "/projects/plain/"
NAME = "a+b %41 &#?;=è.pdf"
PDF = {"Content-Type": "application/pdf"}
ONLY_DOCUMENTED = {"accept_query_ids": False, "accept_flat_create": False}
ONLY_SDK = {"accept_path_ids": False, "accept_folder_create": False}


async def assert_whole_cycle(sim, api):
    added = await api.add("c", FOLDER, NAME, BYTES, PDF)
    [file] = sim.files(FOLDER)
    assert added == added | {
        "parent": FOLDER,
        "name": NAME,
        "kind": "file",
        "content_type": "application/pdf",
        "size": len(BYTES),
        "vendor_id": file.vendor_id,
        "vendor_data": {"project_id": "demo", "project_name": "Project demo"},
    }
    assert await api.items("c", FOLDER.strip("/")) == [added] == [ok(await api.get(path_of(added)))]
    await assert_downloads_as(api, added, BYTES)
    problem(await api.upload("c", FOLDER, NAME, b"other"), 409, "already_exists")

    replaced = ok(await api.put(path_of(added, "/content"), content=b"new", headers=PDF))
    assert replaced == added | {"size": 3}
    moved = ok(await patch(api, added, parent=f"{FOLDER}old/2026", name="b+.pdf"))
    assert (file.path, file.read()) == (f"{FOLDER}old/2026/b+.pdf", b"new")
    assert (moved["vendor_id"], moved["size"]) == (file.vendor_id, 3)
    problem(await api.get(path_of(added)), 404, "not_found")

    await assert_can_be_deleted(api, moved)
    assert file not in sim.files()


@pytest.mark.parametrize(
    "switches",
    [
        *COMMON_SWITCHES,
        ONLY_DOCUMENTED,
        ONLY_SDK,
        {"accept_path_ids": False, "accept_flat_create": False},
        {"accept_query_ids": False, "accept_folder_create": False},
        {"writes_take_query_ids": False, "exact_folder_paths": True},
        {"missing_parent": "create", "create_status": 200, "delete_status": 200},
        {"missing_parent": 400, "size_as_number": True, "mimetype_from": "extension"},
        {"missing_parent": 500, "redirect_downloads": True},
        {"folder_view_status": 400, "always_preview": True},
        {"folder_view_status": 403, "missing_folder_is_404": True},
        {"folder_view_status": 500, "index_has_folders": False},
        {"create_is_a_folder": True},
        {"folder_view_status": 404, "delete_missing_status": 500},
    ],
    ids=case_id,
)
async def test_the_cycle_is_the_same_whatever_4hse_does(sim, api, switches):
    set_switches(sim, **switches)
    await assert_whole_cycle(sim, api)


@pytest.mark.parametrize(("id_style", "server"), [("path", ONLY_DOCUMENTED), ("query", ONLY_SDK)])
async def test_a_set_id_style_never_tries_the_other(sim, connect, id_style, server):
    set_switches(sim, **server)
    await assert_whole_cycle(sim, await connect(id_style=id_style))
    assert sim.count("unknown") == 0


async def test_a_detected_style_is_remembered(sim, api):
    set_switches(sim, accept_query_ids=False, accept_folder_create=False)
    sim.add_parent(FOLDER)
    for name in ("a.bin", "b.bin"):
        sim.calls.clear()
        await api.content(await api.add("c", FOLDER, name, BYTES))
    assert [call.operation for call in sim.calls] == ["upload", "get", "download"]


async def test_a_large_upload_in_the_wrong_form_works_the_second_time(sim, api):
    set_switches(sim, **ONLY_SDK)
    data = too_large_to_resend()
    assert problem(await api.upload("c", "projects", "a.bin", data), 502, "vendor_error")[
        "retryable"
    ]
    assert (await api.add("c", "projects", "a.bin", data))["size"] == len(data)


async def test_a_stored_json_file_is_not_mistaken_for_its_record(sim, api):
    data = b'{"attachment_path": "/projects/other/x.pdf"}'
    added = await api.add("c", FOLDER, "a.json", data, {"Content-Type": "application/json"})
    assert await api.content(added, {"Accept": "application/json"}) == data
    assert ok(await api.get(path_of(added), headers={"Accept": "*/*"})) == added
    assert [call.headers["Accept"] for call in calls_to(sim, "download")] == ["*/*"]


async def test_a_rename_never_overwrites_and_skips_an_unchanged_name(sim, api):
    first, _ = [await api.add("c", FOLDER, name, name.encode()) for name in ("a.txt", "b.txt")]
    assert ok(await patch(api, first, name="a.txt")) == first
    assert sim.count("update") == 0
    problem(await patch(api, first, name="b.txt"), 409, "already_exists")
    assert [file.read() for file in sim.files(FOLDER)] == [b"a.txt", b"b.txt"]


@pytest.mark.parametrize(
    ("refuser", "status", "code"),
    [("api", 413, "too_large"), ("proxy", 413, "too_large"), ("php", 422, "vendor_rejected")],
)
async def test_an_oversized_file_is_refused_and_leaves_the_old_one(sim, api, refuser, status, code):
    set_switches(sim, max_size=3, too_large_from=refuser)
    added = await api.add("c", FOLDER, "a.txt", b"old")
    problem(await api.upload("c", FOLDER, "b.txt", b"four"), status, code)
    problem(await api.put(path_of(added, "/content"), content=b"four"), status, code)
    assert [file.read() for file in sim.files(FOLDER)] == [b"old"]


async def test_a_folder_made_in_place_of_a_dropped_file_is_removed(sim, api):
    stump = f"{FOLDER}cv.pdf/"
    sim.add_parent(stump)
    sim.inject(Fault(status=201, body={"attachment_path": stump}, when="after_body"), on="upload")
    problem(await api.upload("c", FOLDER, "cv.pdf", BYTES), 502, "vendor_error")
    assert stump not in sim.folders()


@pytest.mark.parametrize(
    "switches",
    [{}, {"folder_data": "project"}, *({"folder_view_status": n} for n in (400, 403, 404, 500))],
    ids=case_id,
)
async def test_an_unmarked_folder_is_not_taken_for_the_dropped_file(sim, api, switches):
    set_switches(sim, max_size=3, drop_oversized_file=True, folder_trailing_slash=False, **switches)
    problem(await api.upload("c", FOLDER, "cv.pdf", BYTES), 502, "vendor_error")
    assert await api.items("c", FOLDER) == []


async def test_a_file_without_metadata_is_a_success(sim, api):
    file = sim.add_file(PLAIN, "cv.pdf", BYTES)
    bare = {"attachment_path": file.path}
    sim.inject(Fault(status=201, body=bare, when="after_body"), on="upload")
    sim.inject(Fault(status=200, body=bare), on="get")
    assert (await api.add("c", PLAIN, "cv.pdf", BYTES))["size"] == len(BYTES)
    assert sim.count("download") == 1


async def test_a_file_stored_in_another_folder_is_no_success(sim, api):
    other = sim.add_file("/projects/other/", "cv.pdf", b"another")
    stray = {"attachment_path": other.path, "data": {"mimetype": "application/pdf"}}
    sim.inject(Fault(status=201, body=stray, when="after_body"), on="upload")
    reply = await api.upload("c", PLAIN, "cv.pdf", BYTES)
    assert "id_style" in problem(reply, 502, "outcome_unknown")["detail"]
    assert other in sim.files()


async def test_a_file_that_lands_in_a_folder_named_create_is_removed(sim, connect):
    set_switches(sim, create_is_a_folder=True, missing_parent="create")
    api, before = await connect(id_style="query", root="/projects/"), sim.files()
    reply = await api.upload("c", PLAIN, "cv.pdf", BYTES)
    assert "/create/" in problem(reply, 502, "outcome_unknown")["detail"]
    assert sim.files() == before
    await api.add("c", PLAIN, "cv.pdf", BYTES)
    assert [file.path for file in sim.files() if file not in before] == [f"{PLAIN}cv.pdf"]


async def test_a_rename_that_misses_its_id_tries_the_other_style(sim, api):
    added = await api.add("c", PLAIN, "a.pdf", BYTES)
    refusal = {"message": "Missing required parameters: id"}
    sim.inject(Fault(status=400, body=refusal), on="update")
    assert ok(await patch(api, added, name="b.pdf"))["name"] == "b.pdf"


async def test_a_vcard_is_not_taken_for_a_directory(api):
    card = b"BEGIN:VCARD"
    added = await api.add("c", FOLDER, "rossi.vcf", card, {"Content-Type": "text/directory"})
    assert await api.content(added) == card
