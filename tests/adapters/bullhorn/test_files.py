"""Upload, download, update and delete, under each behaviour that Bullhorn may have."""

import pytest

from gateway.sandbox import Fault
from gateway.sandbox.bullhorn.schema import PARENT_TYPES
from tests.adapters.support import (
    BYTES,
    COMMON_SWITCHES,
    assert_can_be_deleted,
    assert_downloads_as,
    assert_out_of_reach,
    calls_to,
    case_id,
    forged,
    names,
    patch,
    set_switches,
    too_large_to_resend,
)
from tests.support.client import ok, path_of, problem

PARENT = "Opportunity/123"
NAME = 'Résumé "№1" + 50%.pdf'
DETAILS = {"description": "a & b = c\n+ d", "category": "Resume", "external_id": "crm/7"}
PDF = {"Content-Type": "application/pdf"}


async def assert_whole_cycle(sim, api, parent):
    before = await names(api, parent)
    added = await api.add("c", parent, NAME, BYTES, PDF, **DETAILS)
    expected = {"parent": parent, "name": NAME, "content_type": "application/pdf", **DETAILS}
    assert expected.items() <= added.items()
    assert (await api.items("c", parent))[-1] == added == ok(await api.get(path_of(added)))
    await assert_downloads_as(api, added, BYTES)

    assert ok(await patch(api, added, name="cv.pdf")) == added | {"name": "cv.pdf"}
    assert sim.files(parent)[-1].read() == BYTES
    replaced = ok(await api.put(path_of(added, "/content"), content=BYTES[::-1], headers=PDF))
    assert replaced == added | {"name": "cv.pdf"}
    assert await api.content(added) == BYTES[::-1]

    await assert_can_be_deleted(api, added)
    assert await names(api, parent) == before


@pytest.mark.parametrize("transfer", ["raw", "base64"])
async def test_all_six_entity_types(sim, connect, transfer):
    api = await connect(transfer=transfer)
    for entity_type in PARENT_TYPES:
        await assert_whole_cycle(sim, api, f"{entity_type}/123")
    assert {call.raw_path.endswith("/raw") for call in calls_to(sim, "upload")} == {
        transfer == "raw"
    }
    if transfer == "base64":
        assert not [call for call in sim.calls if call.raw_path.endswith("/raw")]


@pytest.mark.parametrize(
    "switches",
    [
        *COMMON_SWITCHES,
        {"file_routes_check_parent": True, "deleted_files_readable": False},
        {"list_deleted": False, "update_clears_omitted": False},
        {"raw_download_multipart": True, "escape_slashes": False},
        {"raw_download_type": "application/octet-stream", "file_content_first": True},
        {"file_size_offset": 16},
        {"raw_update_missing": True, "part_filename_wins": True},
        {"refuse_undocumented_fields": True},
        {"wrap_single_record": False},
        {"missing_routes": ("ping", "get", "entity", "meta", "settings")},
    ],
    ids=case_id,
)
async def test_the_cycle_is_the_same_whatever_bullhorn_does(sim, api, switches):
    set_switches(sim, **switches)
    await assert_whole_cycle(sim, api, PARENT)


async def test_base64_carries_every_padding_and_many_chunks(sim, connect):
    api = await connect(transfer="base64")
    for data in (b"", b"a", b"ab", b"abc", BYTES * 1000):
        added = await api.add("c", PARENT, "a.bin", data)
        assert sim.files(PARENT)[-1].read() == data
        assert await api.content(added) == data


@pytest.mark.parametrize("longest_query", [7500, None])
async def test_a_description_too_long_for_a_url_goes_as_base64(sim, api, longest_query):
    set_switches(sim, max_query_length=longest_query)
    text = "Опыт работы\t\x0b" * 200
    added = await api.add("c", PARENT, "cv.txt", BYTES, description=text)
    ok(await api.put(path_of(added, "/content"), content=b"new"))
    [file] = sim.files(PARENT)
    assert (file.description, file.read()) == (text, b"new")


async def test_an_update_changes_one_field_and_keeps_all_else(sim, api):
    fields = {"description": "d", "type": "Resume", "externalID": "x", "distribution": "general"}
    file = sim.add_file(PARENT, "scan", BYTES, "image/tiff", fileExtension=".tif", **fields)
    [item] = await api.items("c", PARENT)
    for change, stored in [
        ({"description": "new"}, {"description": "new"}),
        ({"category": "Other"}, {"type": "Other"}),
        ({"external_id": "y"}, {"externalID": "y"}),
        ({"name": "scan 2"}, {}),
    ]:
        expected, item = file.fields | stored, item | change
        assert ok(await patch(api, item, **change)) == item
        assert (file.fields, file.content_type, file.read()) == (expected, "image/tiff", BYTES)
    assert sim.files(PARENT) == [file]


@pytest.mark.parametrize("clears_omitted", [True, False])
async def test_null_clears_a_field(sim, api, clears_omitted):
    set_switches(sim, update_clears_omitted=clears_omitted)
    added = await api.add("c", PARENT, "cv.pdf", BYTES, **DETAILS)
    cleared = dict.fromkeys(DETAILS)
    assert ok(await patch(api, added, **cleared)) == added | cleared
    assert sim.files(PARENT)[0].externalID == "attachment-gateway"


async def test_an_update_that_changes_nothing_moves_no_bytes(sim, api):
    added = await api.add("c", PARENT, "cv.pdf", BYTES)
    assert ok(await patch(api, added, name="cv.pdf")) == added
    assert sim.count("download", "update") == 0


@pytest.mark.parametrize(
    "fault",
    [
        Fault(truncate_json=True),
        Fault(html=True),
        Fault(status=200, body={"File": {"fileContent": ""}}),
    ],
    ids=["cut", "web page", "no content"],
)
async def test_a_bad_download_is_never_written_back(sim, api, fault):
    added = await api.add("c", PARENT, "cv.pdf", BYTES)
    sim.inject(fault, on="download", times=None)
    problem(await patch(api, added, name="new.pdf"), 502, "vendor_error")
    assert sim.count("update") == 0


async def test_a_large_replace_works_the_second_time_without_the_raw_route(sim, api):
    set_switches(sim, raw_update_missing=True)
    path, data = (
        path_of(await api.add("c", PARENT, "a.bin", BYTES), "/content"),
        too_large_to_resend(),
    )
    assert problem(await api.put(path, content=data), 502, "vendor_error")["retryable"]
    assert sim.files(PARENT)[0].read() == BYTES
    assert ok(await api.put(path, content=data))["size"] == len(data)


@pytest.mark.parametrize("missing_routes", [(), ("get",)], ids=["by id", "by list"])
async def test_the_id_of_another_parents_file_is_not_found(sim, api, missing_routes):
    set_switches(sim, missing_routes=missing_routes)
    private = sim.add_file("Candidate/7", "private.pdf", BYTES)
    for parent in ("Candidate/123", "JobOrder/123", "Candidate/404"):
        item = forged(parent, private.vendor_id)
        await assert_out_of_reach(api, item, {"name": "mine.pdf"})
        problem(await api.put(path_of(item, "/content"), content=b"mine"), 404, "not_found")
    assert sim.count("download", "update", "delete") == 0


async def test_a_file_deleted_at_bullhorn_is_gone_though_it_can_still_be_read(sim, api):
    added = await api.add("c", PARENT, "cv.pdf", BYTES)
    sim.remove_file(sim.files(PARENT)[0])
    await assert_out_of_reach(api, added, {"name": "back.pdf"})


@pytest.mark.parametrize(
    ("switches", "name", "data", "status", "code"),
    [
        ({"max_size": 3}, "a.txt", b"four", 422, "vendor_rejected"),
        ({"max_size": 3, "too_large_status": 413}, "a.txt", b"four", 413, "too_large"),
        ({"refuse_empty_files": True}, "a.txt", b"", 422, "vendor_rejected"),
        ({"refused_name_characters": "#"}, "a#.txt", b"x", 422, "vendor_rejected"),
        ({"refused_extensions": (".exe",)}, "a.EXE", b"x", 422, "vendor_rejected"),
    ],
    ids=case_id,
)
async def test_a_refused_upload_carries_bullhorns_reason(
    sim, api, switches, name, data, status, code
):
    set_switches(sim, **switches)
    assert problem(await api.upload("c", PARENT, name, data), status, code)["vendor"]["message"]
    assert (sim.count("upload"), sim.files(PARENT)) == (1, [])


async def test_values_that_bullhorn_would_cut_short_are_refused(sim, api):
    set_switches(sim, overlong_values="truncate")
    longest = {"name": "n" * 100, "category": "c" * 50, "external_id": "e" * 100}
    added = await api.add("c", PARENT, data=BYTES, **longest)
    assert longest.items() <= added.items()
    sim.calls.clear()
    for field, value in longest.items():
        longer = {field: value + "x"}
        reply = await api.upload("c", PARENT, data=BYTES, **longest | longer)
        problem(reply, 400, "invalid_request")
        problem(await patch(api, added, **longer), 400, "invalid_request")
    assert sim.count() == 0


async def test_an_upload_that_leaves_an_empty_nameless_file_is_undone(sim, api):
    stump = sim.add_file(PARENT, "", b"")
    accepted = Fault(status=200, body={"fileId": int(stump.vendor_id)}, when="after_body")
    sim.inject(accepted, on="upload")
    problem(await api.upload("c", PARENT, "cv.pdf", BYTES), 502, "vendor_error")
    assert sim.files(PARENT) == []


async def test_a_route_that_failed_is_skipped_on_later_calls(sim, api):
    set_switches(sim, missing_routes=("get",), raw_download_multipart=True, raw_update_missing=True)
    added = await api.add("c", PARENT, "a.bin", BYTES)
    for data in (b"first", b"second"):
        sim.calls.clear()
        ok(await api.put(path_of(added, "/content"), content=data))
        assert await api.content(added) == data
    assert [call.operation for call in sim.calls] == ["list", "update", "list", "list", "download"]
