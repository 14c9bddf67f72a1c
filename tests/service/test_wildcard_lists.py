"""Lists across a whole Bullhorn type, and `created_after`."""

import pytest

from tests.support.client import ok, path_of, problem
from tests.support.steps import held_back

DAY = 86_400_000


@pytest.fixture
def files(bullhorn):
    return [
        bullhorn.add_file(f"Opportunity/{n % 3 + 1}", f"{n}.pdf", b"%PDF", dateAdded=n * DAY)
        for n in range(9)
    ]


async def test_a_type_is_paged_by_id_whatever_is_deleted_meanwhile(start_one, bullhorn, files):
    api = await start_one("bullhorn")
    first = ok(await api.page("bullhorn", "opportunity/*", limit=3))
    for item in first["items"]:
        ok(await api.delete(path_of(item)), 204)
    bullhorn.remove_file(files[3])
    rest = await api.items("bullhorn", "Opportunity/*", limit=2, cursor=first["next_cursor"])
    assert [(item["parent"], item["name"]) for item in rest] == [
        (file.parent, file.name) for file in files[4:]
    ]


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(("parent", "numbers"), [("Opportunity/*", "678"), ("Opportunity/3", "8")])
async def test_created_after_keeps_only_later_files(start_one, parent, numbers):
    api = await start_one("bullhorn")
    items = await api.items("bullhorn", parent, created_after="1970-01-06T02:00:00+02:00")
    assert [item["name"] for item in items] == [f"{number}.pdf" for number in numbers]


async def test_a_write_shows_in_a_cached_list_of_the_type(start_one):
    api = await start_one("bullhorn")
    assert await api.items("bullhorn", "Opportunity/*") == []
    file = await api.add("bullhorn", "Opportunity/123", "cv.pdf", b"%PDF")
    assert await api.items("bullhorn", "Opportunity/*") == [file]


async def test_a_wildcard_is_only_for_a_list_and_dates_only_where_there_are_any(api, vendors):
    for request in (
        api.page("bullhorn", ["Candidate/*", "JobOrder/123"]),
        api.upload("bullhorn", "Candidate/*", "cv.pdf", b"%PDF"),
        api.get("/v1/connections/bullhorn/archive", params={"parent": "Candidate/*"}),
    ):
        problem(await request, 400, "invalid_request")
    dated = await api.page("4hse", "/", created_after="2026-01-01T00:00:00Z")
    problem(dated, 422, "unsupported_operation")
    assert sum(each.count() for each in vendors.values()) == 0


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("parents", ["Opportunity/*", ["Opportunity/1", "Opportunity/2"]])
async def test_a_write_invalidates_only_the_listed_files_of_its_own_parent(
    start_replicas, bullhorn, parents
):
    reader, writer = await start_replicas("bullhorn")
    listed = await reader.items("bullhorn", parents)
    await writer.add("bullhorn", "JobOrder/123", "cv.pdf", b"%PDF")
    ok(await writer.delete(path_of(listed[0])), 204)
    problem(await reader.get(path_of(listed[0])), 404, "not_found")
    others = [item for item in listed if item["parent"] != listed[0]["parent"]]
    bullhorn.calls.clear()
    for item in others:
        assert await reader.content(item) == b"%PDF"
    assert bullhorn.count() == len(others) > 0


@pytest.mark.usefixtures("files")
async def test_a_file_that_is_deleted_during_a_list_is_not_served_from_it(start_replicas, bullhorn):
    reader, writer = await start_replicas("bullhorn")
    file, *_ = await writer.items("bullhorn", "Opportunity/1")
    async with held_back(bullhorn, "query", reader.items("bullhorn", "Opportunity/*")) as slow:
        ok(await writer.delete(path_of(file)), 204)
    assert file in await slow
    problem(await reader.get(path_of(file)), 404, "not_found")
