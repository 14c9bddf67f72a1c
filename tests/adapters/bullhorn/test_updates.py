"""An update changes what was asked for, by the cheapest route that is seen to work."""

import pytest

from gateway.sandbox import Fault
from tests.adapters.support import (
    BYTES,
    calls_to,
    case_id,
    patch,
    set_switches,
    too_large_to_resend,
)
from tests.support.client import ok, path_of, problem
from tests.support.steps import NO_CACHE

PARENT = "Candidate/7"
CHANGES = {"description": "new", "category": "Other", "external_id": "crm/1"}
STORED = {"description": "new", "type": "Other", "externalID": "crm/1"}


@pytest.fixture
def add_existing_file(sim, api):
    async def add(**fields):
        file = sim.add_file(PARENT, "cv.pdf", BYTES, **fields)
        item = (await api.items("c", PARENT))[-1]
        sim.calls.clear()
        return file, item

    return add


async def test_metadata_changes_without_moving_the_file(sim, api, add_existing_file):
    file, item = await add_existing_file()
    expected = file.fields | STORED
    assert ok(await patch(api, item, **CHANGES)) == item | CHANGES
    assert file.fields == expected
    assert [call.operation for call in sim.calls] == ["get", "update", "get"]


@pytest.mark.parametrize("tenant", ["refused", "ignored"])
async def test_the_file_route_stands_in_until_the_entity_works_again(
    sim, api, add_existing_file, tenant
):
    set_switches(sim, entity_updates=tenant)
    file, item = await add_existing_file()
    expected = file.fields | STORED
    assert ok(await patch(api, item, **CHANGES)) == item | CHANGES
    assert (file.fields, file.read()) == (expected, BYTES)

    set_switches(sim, entity_updates="applied")
    downloads = []
    for number in range(22):
        sim.calls.clear()
        ok(await patch(api, item, description=str(number)))
        downloads.append(sim.count("download"))
    assert downloads == [1] * 20 + [0] * 2


@pytest.mark.parametrize("status", [403, 404, 405, 500])
async def test_any_refusal_of_the_entity_route_falls_back(sim, api, add_existing_file, status):
    file, item = await add_existing_file()
    sim.inject(Fault(status=status), on="update")
    ok(await patch(api, item, description="new"))
    assert file.description == "new"


async def test_an_ignored_change_is_not_believed_for_want_of_a_read_back(
    sim, api, add_existing_file
):
    set_switches(sim, entity_updates="ignored")
    file, item = await add_existing_file()
    sim.inject(Fault(), on="get")
    sim.inject(Fault(status=403), on="get", times=None)
    assert ok(await patch(api, item, description="new"))["description"] == "new"
    assert file.description == "new"


async def test_a_failure_after_an_unproven_change_is_an_unknown_outcome(
    sim, api, add_existing_file
):
    file, item = await add_existing_file()
    sim.inject(Fault(), on="get")
    sim.inject(Fault(status=403), on={"get", "download"}, times=None)
    problem(await patch(api, item, description="new"), 502, "outcome_unknown")
    assert file.description == "new"


async def test_a_write_that_bullhorn_accepts_and_ignores_is_an_error(sim, api, add_existing_file):
    set_switches(sim, entity_updates="ignored", file_updates_ignored=True)
    _, item = await add_existing_file()
    for field in ("name", "description"):
        reply = await patch(api, item, **{field: "new"})
        assert f"`{field}`" in problem(reply, 422, "vendor_rejected")["detail"]
    problem(await api.put(path_of(item, "/content"), content=b"new"), 502, "outcome_unknown")


@pytest.mark.parametrize(
    "fields",
    [
        {"externalID": None, "fileType": None},
        {"externalID": "", "fileType": "Resume".ljust(15), "distribution": "general"},
        {"isPrivate": True},
    ],
    ids=case_id,
)
@pytest.mark.parametrize("strict", [False, True])
async def test_no_write_changes_a_field_unasked(sim, api, add_existing_file, fields, strict):
    set_switches(sim, private_needs_resending=not strict, refuse_undocumented_fields=strict)
    file, item = await add_existing_file(**fields)
    expected = file.fields | {"description": "new"}
    assert item["private"] == ("isPrivate" in fields)
    for write in (
        lambda: patch(api, item, description="new"),
        lambda: patch(api, item, name="other.pdf"),
        lambda: api.put(path_of(item, "/content"), content=BYTES[::-1]),
    ):
        assert ok(await write())["vendor_data"] == item["vendor_data"]
        assert file.fields == expected
    assert (file.name, file.read()) == ("other.pdf", BYTES[::-1])


async def test_a_private_file_is_left_alone_where_an_update_would_expose_it(
    sim, api, add_existing_file
):
    set_switches(sim, update_clears_private=True)
    file, item = await add_existing_file(isPrivate=True)
    public = await api.add("c", PARENT, "public.pdf", b"%PDF")
    for reply in (
        await patch(api, item, name="other.pdf", description="new"),
        await api.put(path_of(item, "/content"), content=b"new"),
        await patch(api, public, name="other.pdf", private=True),
    ):
        problem(reply, 422, "unsupported_operation")
    assert await api.items("c", PARENT, NO_CACHE) == [item, public]
    assert (len(sim.files(PARENT)), file.read()) == (2, BYTES)
    assert ok(await patch(api, item, description="new"))["private"]
    assert not any(map(sim.was_public, (BYTES, b"new")))


async def test_the_privacy_test_is_reused_until_the_tenant_changes(sim, api, add_existing_file):
    set_switches(sim, private_needs_resending=True)
    file, item = await add_existing_file(isPrivate=True)
    ok(await patch(api, item, name="other.pdf"))
    problem(await patch(api, item, name="a|b.pdf"), 422, "vendor_rejected")
    ok(await api.put(path_of(item, "/content"), content=b"new"))
    assert (sim.files(PARENT), sim.count("upload")) == ([file], 1)
    assert not any(map(sim.was_public, (BYTES, b"new")))
    set_switches(sim, update_clears_private=True)
    assert ok(await patch(api, item, name="third.pdf"))["private"]
    problem(await patch(api, item, name="fourth.pdf"), 422, "unsupported_operation")


@pytest.mark.parametrize(("failures", "status"), [(1, 422), (2, 200)])
async def test_only_a_repeated_internal_error_skips_the_privacy_test(
    sim, api, add_existing_file, failures, status
):
    set_switches(sim, update_clears_private=True)
    file, item = await add_existing_file(isPrivate=True)
    sim.inject(Fault(status=500), on="update", times=failures)
    assert (await patch(api, item, name="other.pdf")).status_code == status
    assert (sim.files(PARENT), file.fields["isPrivate"]) == ([file], True)


async def test_a_file_that_cannot_be_made_private_again_is_reported(sim, api, add_existing_file):
    set_switches(sim, update_clears_private=True, entity_updates="ignored")
    _, item = await add_existing_file(isPrivate=True)
    reply = await patch(api, item, name="other.pdf")
    assert "public" in problem(reply, 502, "outcome_unknown")["detail"]


async def test_a_large_replace_works_the_second_time_without_a_refused_field(
    sim, api, add_existing_file
):
    set_switches(sim, refuse_undocumented_fields=True, entity_updates="ignored")
    file, item = await add_existing_file(isPrivate=True, distribution=None)
    path, data = path_of(item, "/content"), too_large_to_resend()
    assert problem(await api.put(path, content=data), 502, "vendor_error")["retryable"]
    assert ok(await api.put(path, content=data))["private"]
    assert (file.size, len(calls_to(sim, "update"))) == (len(data), 4)  # two for placeholders
