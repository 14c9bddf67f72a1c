"""The `root` jail: no parent, name, id, link or search result reaches outside it."""

import pytest

from gateway.sandbox import Fault
from tests.adapters.support import assert_out_of_reach, forged, limits, link, names, patch
from tests.support.client import ok, path_of, problem

ROOT = "/projects/p/"
NEIGHBOUR = "/projects/p2/"


@pytest.fixture
async def api(connect):
    return await connect(root="projects/p")


@pytest.fixture
def own(sim):
    return sim.add_file(ROOT, "own.pdf", b"own")


@pytest.fixture
def secret(sim):
    return sim.add_file(NEIGHBOUR, "secret.pdf", b"secret")


async def replies_for(api, item, parent, name):
    """Return the replies of every route that takes a parent and a name."""
    place = {"parent": parent, "name": name}
    return [
        await api.upload("c", parent, name, b"x"),
        await api.post("/v1/connections/c/folders", json=place),
        await patch(api, item, **place),
        await api.post(path_of(item, "/copy"), json={"connection": "c", **place}),
    ]


async def test_no_parent_reaches_outside(sim, api, own):
    item = forged(ROOT, own.name)
    elsewhere = ["/", "/projects/", NEIGHBOUR, "/projects/P/", "/other/projects/p/"]
    climbing = [
        "..",
        "../p2",
        "a/../../p2",
        "%2e%2e/p2",
        "..%2Fp2",
        "..\\p2",
        ".. /p2",
        "a//b",
        "\0",
    ]
    for parents, status, code in (
        (elsewhere, 403, "forbidden"),
        ([ROOT + tail for tail in climbing], 400, "invalid_request"),
    ):
        for parent in parents:
            for reply in (
                *await replies_for(api, item, parent, "a.pdf"),
                await api.page("c", [ROOT, parent]),
                await limits(api, parent),
                await api.get("/v1/connections/c/archive", params={"parent": parent}),
            ):
                problem(reply, status, code)
    assert sim.count() == 0


async def test_no_name_reaches_outside(sim, api, own):
    for name in ("..", "../p2/a", "/projects/p2/a", "..\\a", "%2e%2e", "..%2Fa", " ..", "a\nb"):
        for reply in await replies_for(api, forged(ROOT, own.name), ROOT, name):
            problem(reply, 400, "invalid_request")
    assert sim.count() == 0


async def test_no_id_reaches_outside_or_names_the_root(sim, api, secret):
    entity = sim.add_entity()
    for parent, key in [
        (NEIGHBOUR, secret.name),
        ("/projects/p", "2/secret.pdf"),
        (ROOT, "../p2/secret.pdf"),
        (ROOT, "..%2Fp2%2Fsecret.pdf"),
        (f"{ROOT}../p2/", secret.name),
        ("", secret.vendor_id),
        ("/projects/", "p/"),
        (ROOT, ""),
        (ROOT, "/"),
        (ROOT, "./"),
        (ROOT, "../"),
    ]:
        await assert_out_of_reach(api, forged(parent, key), {"parent": ROOT})
        problem(await link(api, forged(parent, key), entity), 404, "not_found")
    assert sim.count() == 0


async def test_an_entitys_files_outside_are_neither_shown_nor_looked_up(sim, api, own, secret):
    entity = sim.add_entity()
    for file in (own, secret):
        sim.add_link(entity, file)
    sim.add_link(entity, secret).attachment_path = f"{ROOT}../p2/secret.pdf"
    assert await names(api, linked_to=entity) == [own.name]
    assert sim.count("get") == 1


async def test_results_from_outside_are_dropped(sim, api, own, secret):
    paths = [own.path, secret.path, f"{ROOT}../p2/secret.pdf", ROOT, "/projects/"]
    page = [{"attachment_path": path} for path in paths]
    sim.inject(Fault(status=200, body=page), on="list", times=None)
    for query in ({}, {"recursive": "true"}, {"recursive": "true", "q": "pdf"}):
        assert await names(api, ROOT, **query) == [own.name]


async def test_a_record_of_another_path_is_not_shown(sim, api, own, secret):
    sim.inject(Fault(status=200, body={"attachment_path": secret.path}), on="get", times=None)
    await assert_out_of_reach(api, forged(ROOT, own.name), {"name": "a.pdf"})


async def test_missing_folders_are_made_below_the_root_but_never_the_root(sim, api):
    before = sim.folders()
    problem(await api.upload("c", f"{ROOT}a/b/", "a.pdf", b"x"), 404, "not_found")
    assert sim.folders() == before
    sim.add_parent(ROOT)
    ok(await api.upload("c", f"{ROOT}a/b/", "a.pdf", b"x"), 201)
    assert set(sim.folders()) - set(before) == {ROOT, f"{ROOT}a/", f"{ROOT}a/b/"}
