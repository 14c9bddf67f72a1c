"""The edges of a client's `parents`."""

import io
import zipfile

import pytest

from adapters.ids import Ref
from gateway.sandbox.fourhse.simulator import SAMPLE_ENTITY_ID
from tests.access.support import bearer
from tests.support.client import ok, path_of, problem

ADMIN = bearer("admin-key")
COMPOSED, DECOMPOSED = "/p/Citt\u00e0/", "/p/Citta\u0300/"


@pytest.fixture
def start(start_gateway, vendors):
    """The client has the key of `portal`."""

    def start(parents, **settings):
        clients = {
            "portal": {"key": "portal-key", "parents": parents},
            "admin": {"key": "admin-key"},
        }
        connections = {name: vendors[name] for name in ("bullhorn", "4hse")}
        return start_gateway(connections, clients=clients, **settings)

    return start


async def test_a_scope_matches_only_whole_parents(start, vendors):
    api = await start({"bullhorn": ["candidate/1", "JobOrder/*"], "4hse": ["/p/a", DECOMPOSED]})
    inside = {
        "bullhorn": ["Candidate/1", "CANDIDATE/1", "JobOrder/123"],
        "4hse": ["/p/a/", "p/a", "/p/a/b/", COMPOSED, DECOMPOSED],
    }
    outside = {
        "bullhorn": ["Candidate/12", "Candidate/123", "ClientContact/1"],
        "4hse": ["/", "/p/", "/p/ab/", "/p/A/", "/p/a /", "/p/Citta/", "/q/p/a/"],
    }
    for vendor, parents in outside.items():
        for parent in parents:
            problem(await api.page(vendor, parent), 403, "forbidden")
            problem(await api.page(vendor, [inside[vendor][0], parent]), 403, "forbidden")
        assert vendors[vendor].count() == 0
    problem(await api.page("4hse", "/p/a/../b/"), 400, "invalid_request")
    vendors["bullhorn"].add_parent("Candidate/1")
    for vendor, parents in inside.items():
        for number, parent in enumerate(parents):
            await api.add(vendor, parent, f"{number}.txt", b"text")


async def test_a_list_across_a_type_needs_the_whole_type(start):
    api = await start({"bullhorn": ["Candidate/123", "JobOrder/*"]})
    ok(await api.page("bullhorn", "Candidate/*", ADMIN))
    problem(await api.page("bullhorn", "Candidate/*"), 403, "forbidden")
    assert {item["parent"] for item in await api.items("bullhorn", "JobOrder/*")} == {
        "JobOrder/123"
    }


async def test_only_a_named_connection_is_confined_and_an_empty_list_holds_nothing(start):
    api = await start({"4hse": []})
    assert await api.items("bullhorn", "Candidate/123")
    problem(await api.page("4hse", "/projects/demo/"), 403, "forbidden")


async def test_an_id_that_puts_a_file_under_the_wrong_parent_reaches_nothing(start, bullhorn):
    bullhorn.add_parent("Candidate/1")
    api = await start({"bullhorn": ["Candidate/1"], "4hse": ["/projects/p1/"]})
    [cv, *_] = await api.items("bullhorn", "Candidate/123", ADMIN)
    await api.content(cv, ADMIN)
    mixed_up = [
        ("bullhorn", Ref("Candidate/1", cv["vendor_id"])),
        ("4hse", Ref("/projects/p1/", "../demo/fire-safety-certificate.pdf")),
        ("4hse", Ref("/projects/p1/../demo/", "fire-safety-certificate.pdf")),
    ]
    for connection, ref in mixed_up:
        file = {"connection": connection, "id": ref.id}
        problem(await api.get(path_of(file, "/content")), 404, "not_found")
        problem(await api.put(path_of(file, "/content"), content=b"other"), 404, "not_found")
        problem(await api.patch(path_of(file), json={"name": "b.pdf"}), 404, "not_found")
        problem(await api.delete(path_of(file)), 404, "not_found")
    assert ok(await api.get(path_of(cv), headers=ADMIN | {"Cache-Control": "no-cache"})) == cv


async def test_a_client_cannot_rename_move_or_delete_its_own_folder(start, vendors):
    api = await start({"4hse": ["/projects/demo/"]})
    vendors["4hse"].calls.clear()
    for key in ("demo/", "demo"):
        path = path_of({"connection": "4hse", "id": Ref("/projects/", key).id})
        problem(await api.patch(path, json={"name": "other"}), 404, "not_found")
        problem(await api.patch(path, json={"parent": "/projects/demo/offices/"}), 404, "not_found")
        problem(await api.delete(path, params={"recursive": True}), 404, "not_found")
    assert vendors["4hse"].count() == 0
    below = path_of({"connection": "4hse", "id": Ref("/projects/demo/", "offices/").id})
    ok(await api.delete(below, params={"recursive": True}), 204)


async def test_a_copy_is_confined_on_each_connection(start):
    api = await start({"bullhorn": ["Candidate/123"], "4hse": ["/p/a/"]})
    [cv, *_] = await api.items("bullhorn", "Candidate/123")
    for parent, status in (("/projects/demo/", 403), ("/p/a/", 201)):
        copy = ok(
            await api.post(path_of(cv, "/copy"), json={"connection": "4hse", "parent": parent}),
            status,
        )
    back = {"connection": "bullhorn", "parent": "JobOrder/123"}
    problem(await api.post(path_of(copy, "/copy"), json=back), 403, "forbidden")


async def test_links_archives_and_recursive_lists_leave_out_what_is_outside(start, vendors):
    fourhse = vendors["4hse"]
    for parent, name in (("/p/a/", "own.txt"), ("/p/ab/", "other.txt"), ("/p/", "above.txt")):
        fourhse.add_link(SAMPLE_ENTITY_ID, fourhse.add_file(parent, name, b"text"))
    api = await start({"4hse": ["/p/a/"]})
    linked = {"linked_to": SAMPLE_ENTITY_ID}
    assert len(await api.items("4hse", headers=ADMIN, **linked)) == 3
    for query in (linked, linked | {"limit": 1}, {"parent": "/p/a/", "recursive": True}):
        assert [item["name"] for item in await api.items("4hse", **query)] == ["own.txt"]
    assert len(await api.items("4hse", headers=ADMIN, **linked)) == 3
    archive = await api.get("/v1/connections/4hse/archive?parent=/p/a/&recursive=true")
    assert zipfile.ZipFile(io.BytesIO(archive.content)).namelist() == ["own.txt"]


async def test_another_clients_cursor_opens_nothing(start):
    api = await start({"bullhorn": ["JobOrder/123"]})
    cursor = ok(await api.page("bullhorn", "Candidate/123", ADMIN, limit=1))["next_cursor"]
    problem(await api.page("bullhorn", "Candidate/123", cursor=cursor), 403, "forbidden")
    problem(await api.page("bullhorn", "JobOrder/123", cursor=cursor), 400, "invalid_request")


@pytest.mark.parametrize("shape", ["array", "object"])
async def test_a_confined_client_gets_no_preview_of_links(start, vendors, shape):
    vendors["4hse"].switches.preview_shape = shape
    api = await start({"4hse": ["/p/a/"]})
    file = await api.add("4hse", "/p/a/", "a.txt", b"text")
    ok(await api.put(path_of(file, f"/links/{SAMPLE_ENTITY_ID}"), headers=ADMIN), 204)
    assert SAMPLE_ENTITY_ID in (await api.delete(path_of(file), headers=ADMIN)).text
    assert problem(await api.delete(path_of(file)), 409, "has_links")["vendor"] == {"status": 400}


async def test_an_earlier_result_is_not_replayed_once_it_is_outside(start, redis_server):
    wide, narrow = [
        await start({"4hse": scope}, redis_url=redis_server.url, signing_key="s" * 32)
        for scope in (["/p/"], ["/p/a/"])
    ]
    own, other = [await wide.add("4hse", parent, "a.txt", b"a") for parent in ("/p/a/", "/p/b/")]
    to = {"connection": "4hse", "name": "copy.txt"}
    requests = [
        ("/v1/connections/4hse/attachments?parent=/p/b/&name=b.txt", {"content": b"b"}, 403),
        ("/v1/connections/4hse/folders", {"json": {"parent": "/p/b/", "name": "c"}}, 403),
        (path_of(own, "/copy"), {"json": to | {"parent": "/p/b/"}}, 403),
        (path_of(other, "/copy"), {"json": to | {"parent": "/p/a/"}}, 404),
        (path_of(other, "/share"), {}, 404),
    ]
    for number, (path, options, status) in enumerate(requests):
        once = {"Idempotency-Key": str(number)}
        assert (await wide.post(path, headers=once, **options)).is_success
        assert "idempotent-replayed" in (await wide.post(path, headers=once, **options)).headers
        ok(await narrow.post(path, headers=once, **options), status)
