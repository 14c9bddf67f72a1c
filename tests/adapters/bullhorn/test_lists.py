"""`fileAttachments`: its paging, its fields, and several parents at once."""

import pytest

from gateway.sandbox import Fault
from gateway.sandbox.bullhorn.schema import PARENT_TYPES
from tests.adapters.support import BYTES, calls_to, case_id, names, set_switches
from tests.support.client import ok, path_of, problem


def add_files(sim, parent, count):
    return [sim.add_file(parent, f"{parent[-1]}-{n:03}", b"x").name for n in range(count)]


@pytest.mark.parametrize(
    "switches",
    [
        {},
        {"max_count": 10, "default_order": "-name"},
        {"max_count": 25, "list_deleted": False},
        {"max_count": 7, "report_total": True},
    ],
    ids=case_id,
)
async def test_paging_finds_every_live_file_once(sim, api, switches):
    set_switches(sim, **switches)
    add_files(sim, "Candidate/1", 75)
    for file in sim.files("Candidate/1")[10:35]:  # whole pages of deleted rows
        sim.remove_file(file)
    expected = [file.name for file in sim.files("Candidate/1")]
    for limit in (7, 50, 500):
        assert await names(api, "Candidate/1", limit=limit) == expected


async def test_a_server_that_ignores_start_cannot_make_a_list_endless(sim, api):
    page = {"data": [{"id": number} for number in range(1, 501)]}
    sim.inject(Fault(status=200, body=page), on="list", times=None)
    problem(await api.page("c", "Candidate/123", limit=500), 502, "vendor_error")
    assert sim.count("list") == 2


async def test_a_record_is_translated(sim, api):
    record = {
        "id": 231,
        "name": "notes.txt",
        "contentType": "text",
        "contentSubType": "plain",
        "fileSize": 23,
        "dateAdded": 1530815115887,
        "description": None,
        "type": None,
        "externalID": "Portfolio",
        "fileType": "SAMPLE         ",
        "fileOwner": None,
        "fileUrl": "https://files.test/231?signature=s",
    }
    sim.inject(Fault(status=200, body={"start": 0, "count": 1, "data": [record]}), on="list")
    [item] = await api.items("c", "/joborder/123/")
    assert item == item | {
        "parent": "JobOrder/123",
        "content_type": "text/plain",
        "size": 23,
        "category": None,
        "external_id": "Portfolio",
        "vendor_id": "231",
        "vendor_data": {"fileType": "SAMPLE", "fileOwner": None},
    }
    assert item["created_at"] == "2018-07-05T18:25:15.887Z"


async def test_parents_of_one_type_share_a_call(sim, api):
    expected = (
        add_files(sim, "Candidate/1", 2)
        + add_files(sim, "Candidate/2", 2)
        + add_files(sim, "JobOrder/3", 1)
    )
    parents = ["Candidate/1", "JobOrder/3", "Candidate/404", "Candidate/2"]
    items = await api.items("c", parents)
    assert [item["name"] for item in items] == expected
    assert all(item["parent"][-1] == item["name"][0] for item in items)
    assert [call.raw_path.split("/")[-2] for call in calls_to(sim, "list")] == ["1,404,2", "3"]
    assert await names(api, parents, limit=2) == expected


async def test_refused_id_lists_fall_back_to_a_call_each(sim, api):
    set_switches(sim, accept_id_lists=False)
    expected = add_files(sim, "Candidate/1", 3) + add_files(sim, "Candidate/2", 3)
    parents = ["Candidate/1", "Candidate/404", "Candidate/2"]
    for limit in (50, 2):
        assert await names(api, parents, limit=limit) == expected
    assert ["," in call.raw_path for call in calls_to(sim, "list")].count(True) == 1


@pytest.mark.parametrize(
    "fault",
    [Fault(status=404), Fault(status=200, body={"data": [{"id": 1, "name": "whose?"}]})],
    ids=["no such route", "rows without a parent"],
)
async def test_other_failures_of_an_id_list_fall_back_too(sim, api, fault):
    expected = add_files(sim, "Candidate/1", 1) + add_files(sim, "Candidate/2", 1)
    sim.inject(fault, on="list")
    assert await names(api, ["Candidate/1", "Candidate/2"]) == expected


async def test_a_missing_parent_is_an_error_only_when_alone(api):
    problem(await api.page("c", "Candidate/404"), 404, "not_found")
    assert await names(api, ["Candidate/404", "Candidate/405"]) == []


async def test_extra_fields_show_on_the_types_that_have_them(sim, connect):
    extra = ["isOpen", "owner", "fileOwner(firstName,lastName)", "usersSharedWith[3](name)"]
    api = await connect(extra_fields=extra)
    for entity_type in PARENT_TYPES:
        data = (await api.add("c", f"{entity_type}/123", "a.bin", BYTES))["vendor_data"]
        assert data["fileOwner"] == {"firstName": "Sandbox", "lastName": "User"}
        assert data["usersSharedWith"] == {"total": 0, "data": []}
        company = entity_type == "ClientCorporation"
        assert ("owner" in data, "isOpen" in data) == (company, not company)


@pytest.mark.parametrize("field", ["candidate(firstName)", "candidate(firstName,id)"])
async def test_an_extra_field_on_the_parent_keeps_files_readable(connect, field):
    api = await connect(extra_fields=[field])
    item = (await api.items("c", "Candidate/123"))[0]
    assert item["vendor_data"]["candidate"] == {"id": 123, "firstName": "Zoë"}
    assert ok(await api.get(path_of(item))) == item


@pytest.mark.parametrize("status", [400, 404])
async def test_an_unknown_extra_field_is_named(sim, connect, status):
    set_switches(sim, unknown_field_status=status)
    api = await connect(extra_fields=["checksum"])
    for parents in ("Candidate/123", ["Candidate/123", "Candidate/124"]):
        reply = await api.page("c", parents)
        assert "checksum" in problem(reply, 422, "vendor_rejected")["vendor"]["message"]


async def test_several_types_pass_a_rate_limit_that_sequential_calls_would_pass(sim, connect):
    parents = [f"{kind}/9" for kind in ("Candidate", "JobOrder", "Placement", "Opportunity")]
    for parent in parents:
        sim.add_file(parent, "cv.pdf", b"%PDF")
    api = await connect(gateway={"rate_limit_wait": 0}, rate_limit=20)
    sim.inject(Fault(delay_reply=0.06), on="list", times=None)
    assert [item["parent"] for item in await api.items("c", parents)] == parents
