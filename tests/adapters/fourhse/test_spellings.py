"""Names and folders that differ only in Unicode normalization are one name."""

import asyncio
import unicodedata

import pytest

from gateway.sandbox import Fault
from tests.adapters.support import (
    case_id,
    forged,
    link,
    names,
    patch,
    set_switches,
    too_large_to_resend,
    unlink,
)
from tests.support.client import ok, path_of, problem

TOP = "/projects/p/"
CITY, NAME = "Citt\u00e0", "Idoneit\u00e0.pdf"
OLD_CITY, OLD_NAME = "Citta\u0300", "Idoneita\u0300.pdf"
SERVERS = pytest.mark.parametrize(
    "switches",
    [
        {},
        {"missing_parent": "create", "index_lag": 3600},
        {"folder_view_status": 500, "missing_folder_is_404": True, "missing_parent": "create"},
    ],
    ids=case_id,
)


def composed(text):
    return unicodedata.normalize("NFC", text)


async def make_folder(api, parent, name):
    return await api.post("/v1/connections/c/folders", json={"parent": parent, "name": name})


def tree(sim):
    paths = [*sim.folders(), *(file.path for file in sim.files())]
    return sorted(path.removeprefix(TOP) for path in paths if path.startswith(TOP) and path != TOP)


@SERVERS
@pytest.mark.parametrize(
    "stored", [OLD_NAME, "Cosi\u0300 \u00e8.pdf", "\u212bsa.pdf"], ids=["nfd", "mixed", "doubled"]
)
async def test_a_name_is_taken_in_any_spelling(sim, api, switches, stored):
    set_switches(sim, **switches)
    file, other = sim.add_file(TOP, stored, b"old"), sim.add_file(TOP, "other.pdf", b"other")
    name = composed(stored)
    for reply in (
        await api.upload("c", TOP, name, b"new"),
        await make_folder(api, TOP, name),
        await patch(api, forged(TOP, other.name), name=name),
    ):
        problem(reply, 409, "already_exists")
    replaced = ok(await api.upload("c", TOP, name, b"new", on_conflict="replace"), 201)
    assert (replaced["id"], file.read()) == (forged(TOP, stored)["id"], b"new")
    assert ok(await patch(api, replaced, name=name))["id"] == replaced["id"]
    assert tree(sim) == sorted([stored, "other.pdf"])
    renamed = await api.add("c", TOP, name, b"x", on_conflict="rename")
    assert renamed["name"] == name.replace(".pdf", " (2).pdf")


@SERVERS
@pytest.mark.parametrize(
    "stored",
    [f"{OLD_CITY}/", f"{CITY}/", f"{OLD_CITY}/Forl\u00ec/Cantu\u0300/", "Cosi\u0300 \u00e8/"],
    ids=["nfd", "nfc", "nested", "mixed"],
)
async def test_a_folder_is_one_in_any_spelling(sim, api, switches, stored):
    set_switches(sim, **switches)
    sim.add_file(TOP + stored, "a.pdf", b"x")
    other = sim.add_file(TOP, "other.pdf", b"x")
    form = "NFD" if stored == composed(stored) else "NFC"
    asked = TOP + unicodedata.normalize(form, stored)
    for query in ({}, {"recursive": "true"}):
        [item] = await api.items("c", [asked, TOP + stored], **query)
        assert item["id"] == forged(TOP + stored, "a.pdf")["id"]
    problem(await api.upload("c", asked, "a.pdf", b"y"), 409, "already_exists")
    problem(await make_folder(api, *asked.rstrip("/").rsplit("/", 1)), 409, "already_exists")
    assert (await api.add("c", asked, "b.pdf", b"y"))["parent"] == TOP + stored
    await api.add("c", f"{asked}new/", "c.pdf", b"y")
    ok(await make_folder(api, asked, "made"), 201)
    ok(await patch(api, forged(TOP, other.name), parent=asked))
    inside = ["a.pdf", "b.pdf", "made/", "new/", "new/c.pdf", "other.pdf"]
    assert [path for path in tree(sim) if not stored.startswith(path)] == [
        stored + each for each in inside
    ]


async def test_a_large_upload_replaces_the_other_spelling(sim, api):
    file = sim.add_file(f"{TOP}{OLD_CITY}/", OLD_NAME, b"old")
    data = too_large_to_resend()
    await api.add("c", TOP + CITY, NAME, data, on_conflict="replace")
    assert (file.size, tree(sim)) == (len(data), [f"{OLD_CITY}/", f"{OLD_CITY}/{OLD_NAME}"])


async def test_twin_folders_are_listed_as_one_and_deleted_apart(sim, api):
    set_switches(sim, max_per_page=2)
    files = [
        sim.add_file(f"{TOP}{folder}/", f"{name}.pdf", b"x")
        for folder, group in ((OLD_CITY, "abc"), (CITY, "def"))
        for name in group
    ]
    for limit in (1, 4):
        assert await names(api, TOP + CITY, limit=limit) == [file.name for file in files]
    problem(await api.upload("c", TOP + CITY, "a.pdf", b"y"), 409, "already_exists")
    ok(await patch(api, forged(files[0].parent, "a.pdf"), parent=TOP + CITY))
    ok(await api.delete(path_of(forged(TOP, f"{OLD_CITY}/")), params={"recursive": "true"}), 204)
    assert await names(api, TOP + OLD_CITY) == ["a.pdf", "d.pdf", "e.pdf", "f.pdf"]


@pytest.mark.parametrize("root", [CITY, OLD_CITY])
async def test_the_root_is_the_same_in_any_spelling(sim, connect, root):
    sim.add_file(f"{TOP}{OLD_CITY}/", "a.pdf", b"a")
    api = await connect(root=TOP + root)
    [item] = await api.items("c", TOP + CITY)
    assert await api.content(item) == b"a"
    added = await api.add("c", f"{TOP}{CITY}/new/", "b.pdf", b"b")
    assert added["parent"] == f"{TOP}{OLD_CITY}/new/"
    problem(await api.page("c", f"{TOP}Citta/"), 403, "forbidden")


async def test_a_folder_cannot_move_into_itself_spelled_otherwise(sim, api):
    sim.add_parent(TOP + OLD_CITY)
    reply = await patch(api, forged(TOP, f"{OLD_CITY}/"), parent=f"{TOP}{CITY}/a/")
    problem(reply, 400, "invalid_request")


async def test_a_link_finds_its_file_in_any_spelling_but_leaves_a_twins_alone(sim, api):
    entity, item = sim.add_entity(), forged(TOP, OLD_NAME)
    sim.add_link(entity, sim.add_file(TOP, OLD_NAME, b"x")).attachment_path = TOP + NAME
    assert await names(api, linked_to=entity) == [OLD_NAME]
    ok(await link(api, item, entity), 204)
    assert len(sim.links()) == 1
    ok(await unlink(api, item, entity), 204)
    assert sim.links() == []

    twins_link = sim.add_link(entity, sim.add_file(TOP, NAME, b"twin"))
    ok(await unlink(api, item, entity), 204)
    assert sim.links() == [twins_link]


async def test_text_with_one_spelling_costs_no_further_call(sim, api):
    folder = f"{TOP}Straße 安全/"
    sim.add_parent(folder)
    await api.add("c", folder, "Søknad.pdf", b"x")
    await api.items("c", folder)
    assert [call.operation for call in sim.calls] == ["token", "upload", "list"]


async def test_a_deep_path_of_accents_costs_few_calls(sim, api):
    assert await api.items("c", TOP + "\u00e8/" * 900) == []
    assert sim.count() < 40


async def test_a_write_shows_in_the_cached_lists_of_every_spelling(sim, connect):
    api = await connect(gateway={"cache": {"ttl": 60}})
    set_switches(sim, index_lag=3600)
    sim.add_file(f"{TOP}{OLD_CITY}/", "a.pdf", b"x")

    async def lists():
        return [await names(api, TOP + spelling) for spelling in (CITY, OLD_CITY)]

    assert await lists() == [["a.pdf"]] * 2
    added = await api.add("c", TOP + CITY, "b.pdf", b"x")
    assert await lists() == [["a.pdf", "b.pdf"]] * 2
    ok(await api.delete(path_of(added)), 204)
    assert await lists() == [["a.pdf"]] * 2


@pytest.mark.parametrize("by_upload", [True, False])
async def test_two_spellings_at_once_make_one_folder(start_replicas, fourhse, by_upload):
    one, other = await start_replicas("4hse")
    fourhse.add_parent(TOP)
    await asyncio.gather(one.items("4hse", TOP), other.items("4hse", TOP))
    fourhse.inject(Fault(delay=0.2), on="upload", times=None)
    if by_upload:
        rival = other.upload("4hse", f"{TOP}{CITY}/", "b.pdf", b"%PDF")
    else:
        rival = other.post("/v1/connections/4hse/folders", json={"parent": TOP, "name": CITY})
    _, reply = await asyncio.gather(one.add("4hse", f"{TOP}{OLD_CITY}/", "a.pdf", b"%PDF"), rival)
    assert reply.status_code in ((201,) if by_upload else (201, 409))
    files = ["a.pdf", "b.pdf"] if by_upload else ["a.pdf"]
    assert list(map(composed, tree(fourhse))) == [f"{CITY}/{name}" for name in ("", *files)]
