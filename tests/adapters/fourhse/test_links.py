"""Links to entities, and deleting what is linked."""

import pytest

from gateway.sandbox import Fault
from tests.adapters.support import (
    calls_to,
    case_id,
    forged,
    link,
    names,
    patch,
    set_switches,
    unlink,
)
from tests.support.client import ok, path_of, problem

FOLDER = "/projects/p/"
PREVIEWS = [
    {},
    {"preview_shape": "object", "always_preview": True},
    {"preview_shape": "error", "delete_status": 200},
    {"preview_status": 200, "always_preview": True},
]


@pytest.fixture
def entity(sim):
    return sim.add_entity()


@pytest.fixture
def file(sim):
    return sim.add_file(FOLDER, "certificate.pdf", b"%PDF")


@pytest.fixture
def item(file):
    return forged(FOLDER, file.name)


@pytest.mark.parametrize(
    "switches",
    [{}, {"allow_duplicate_links": True, "accept_path_ids": False}, {"accept_query_ids": False}],
    ids=case_id,
)
async def test_linking_and_unlinking_are_idempotent(sim, api, entity, file, item, switches):
    set_switches(sim, **switches)
    others = [sim.add_link(sim.add_entity(), file)]
    for target in (entity, entity.upper()):
        ok(await link(api, item, target), 204)
    assert [each.attachment_path for each in sim.links(entity)] == [file.path]
    assert await api.items("c", linked_to=entity) == [ok(await api.get(path_of(item)))]

    sim.add_link(entity, file)  # a duplicate, made at 4hse
    assert await names(api, linked_to=entity) == [file.name]
    for _ in range(2):
        ok(await unlink(api, item, entity), 204)
    assert (sim.links(), sim.files(FOLDER)) == (others, [file])


async def test_a_link_that_stays_is_not_reported_removed(sim, api, entity, file, item):
    sim.add_link(entity, file)
    sim.inject(Fault(status=404), on="unlink", times=None)
    problem(await unlink(api, item, entity), 502, "vendor_error")


@pytest.mark.parametrize("status", [409, 422, 500])
async def test_a_link_that_someone_else_has_just_made_counts(sim, api, entity, file, item, status):
    set_switches(sim, duplicate_link_status=status)
    sim.add_link(entity, file)
    sim.inject(Fault(status=200, body=[]), on="link_list")
    ok(await link(api, item, entity), 204)
    assert len(sim.links()) == 1


async def test_an_unknown_entity_gets_4hses_answer(sim, api, item):
    unknown = "00000000-0000-4000-8000-000000000000"
    for status, code in ((404, "not_found"), (422, "vendor_rejected")):
        set_switches(sim, unknown_entity_status=status)
        problem(await link(api, item, unknown), status, code)
    set_switches(sim, unknown_entity_status=None)
    ok(await link(api, item, unknown), 204)


async def test_an_entitys_files_come_in_pages(sim, api, entity):
    set_switches(sim, max_per_page=4)
    files = [sim.add_file(FOLDER, f"{number:02}.pdf", b"x") for number in range(11)]
    for file in [*files, files[3]]:  # the duplicate lies across two pages
        sim.add_link(entity, file)
    assert await names(api, linked_to=entity, limit=3) == [file.name for file in files]


@pytest.mark.parametrize("kept", [True, False])
async def test_after_a_replace_or_rename_the_list_shows_what_4hse_kept(
    sim, api, entity, item, kept
):
    set_switches(sim, replace_keeps_links=kept, links_follow_rename=kept)
    ok(await link(api, item, entity), 204)
    ok(await api.put(path_of(item, "/content"), content=b"new"))
    assert await names(api, linked_to=entity) == ["certificate.pdf"] * kept
    ok(await link(api, item, entity), 204)
    ok(await patch(api, item, name="renamed.pdf"))
    assert await names(api, linked_to=entity) == ["renamed.pdf"] * kept


@pytest.mark.parametrize("switches", PREVIEWS, ids=case_id)
async def test_a_linked_file_is_deleted_only_by_force(sim, api, entity, file, item, switches):
    set_switches(sim, **switches)
    sim.add_link(entity, file)
    for query in ({}, {"force": "false"}):
        body = problem(await api.delete(path_of(item), params=query), 409, "has_links")
        assert ("related" if "error" in switches.values() else entity) in str(body["vendor"])
    assert not [call for call in calls_to(sim, "delete") if "force" in call.query]

    unlinked = sim.add_file(FOLDER, "draft.pdf", b"x")
    ok(await api.delete(path_of(forged(FOLDER, unlinked.name))), 204)
    assert sim.files(FOLDER) == [file]
    ok(await api.delete(path_of(item), params={"force": "true"}), 204)
    assert (sim.files(FOLDER), sim.links()) == ([], [])


@pytest.mark.parametrize(
    "switches",
    [{}, {"folder_view_status": 404, "preview_status": 200, "delete_status": 200}],
    ids=case_id,
)
async def test_recursive_does_not_imply_force(sim, api, entity, file, switches):
    set_switches(sim, **switches)
    sim.add_link(entity, file)
    path = path_of(forged("/projects/", "p/"))
    problem(await api.delete(path, params={"recursive": "true"}), 409, "has_links")
    ok(await api.delete(path, params={"recursive": "true", "force": "true"}), 204)
    assert sim.files(FOLDER) == []


@pytest.mark.parametrize("shape", ["count", "first", "errors"])
async def test_an_empty_list_in_a_preview_does_not_hide_links(sim, api, entity, file, item, shape):
    set_switches(sim, preview_shape=shape)
    sim.add_link(entity, file)
    problem(await api.delete(path_of(item)), 409, "has_links")
    assert (sim.files(FOLDER), len(sim.links())) == ([file], 1)


async def test_a_confirmed_delete_stands_when_the_check_after_it_fails(sim, api, item):
    set_switches(sim, delete_status=200)
    sim.inject(Fault(), on="get")  # spares the view before the delete
    sim.inject(Fault(status=403), on="get")
    ok(await api.delete(path_of(item)), 204)
    assert sim.files(FOLDER) == []


@pytest.mark.parametrize("status", [200, 400])
async def test_a_preview_without_content_is_not_an_empty_list_of_links(
    sim, api, entity, file, item, status
):
    sim.add_link(entity, file)
    for shape in ("empty", "none") if status == 400 else ("empty",):
        set_switches(sim, preview_shape=shape, preview_status=status)
        problem(await api.delete(path_of(item)), 409, "has_links")
    assert (sim.files(FOLDER), len(sim.links())) == ([file], 1)


@pytest.mark.parametrize("shape", ["error", "fields"])
async def test_a_validation_error_is_not_a_preview(sim, api, item, shape):
    set_switches(sim, delete_is_invalid=shape)
    body = problem(await api.delete(path_of(item)), 422, "vendor_rejected")
    assert (body["vendor"]["message"], sim.count("delete")) == ("Id is invalid.", 1)


async def test_only_an_empty_list_of_links_is_forced(sim, api, file, item):
    for body, code in [
        ({"data": []}, "has_links"),
        ({"links": {}}, "has_links"),
        ({"links": None}, "has_links"),
        ({"links": [], "has_links": True}, "has_links"),
        ({"links": [], "certificates": [{"id": 1}]}, "has_links"),
        ({"links": ["https://4hse.test/certificate?id=1"]}, "has_links"),
        ({"message": "Id is invalid.", "data": []}, "vendor_rejected"),
        ({"message": "Invalid path /linked files/a.pdf"}, "vendor_rejected"),
        ({"errors": {"id": ["Id is invalid."]}}, "vendor_rejected"),
        ("<html>400 Bad Request</html>", "vendor_rejected"),
    ]:
        sim.inject(Fault(status=400, body=body), on="delete")
        assert (await api.delete(path_of(item))).json()["code"] == code, body
    assert not [call for call in calls_to(sim, "delete") if "force" in call.query]
    sim.inject(Fault(status=400, body={"message": "Preview", "links": [], "total": "0"}), "delete")
    ok(await api.delete(path_of(item)), 204)
    assert file not in sim.files()


async def test_a_file_that_is_closed_to_the_user_spoils_no_other(sim, api, entity, file):
    for each in (file, sim.add_file(FOLDER, "draft.pdf", b"x")):
        sim.add_link(entity, each)
    sim.inject(Fault(status=403), on="get")
    assert len(await names(api, linked_to=entity)) == 1
    sim.inject(Fault(status=403), on="get", times=None)
    problem(await api.page("c", linked_to=entity), 403, "vendor_forbidden")
