"""4hse's index never catches up here, and the gateway's own writes show all the same."""

import asyncio

import pytest

from adapters.ids import Ref
from gateway.sandbox import Fault
from gateway.service.writing.post_write_hooks import MAX_NOTED_CONTENTS
from tests.support.client import ok, path_of, problem
from tests.support.relay import Relay
from tests.support.steps import NO_CACHE, make_folder, until_redis_is
from tests.support.waiting import eventually

TOP = "/projects/lag/"


@pytest.fixture(autouse=True)
def _lagging(fourhse):
    fourhse.add_parent(TOP)
    fourhse.switches.index_lag = 3600


async def paths(api, parent=TOP, headers=None, **query):
    items = await api.items("4hse", parent, headers, **query)
    return [(item["parent"] + item["name"]).removeprefix(TOP) for item in items]


async def test_every_kind_of_write_shows_in_every_kind_of_list(start_replicas, fourhse):
    one, other = await start_replicas("4hse")
    for name in ("b.pdf", "d.pdf", "f.pdf"):
        fourhse.add_file(TOP, name, b"%PDF")
    b, d, f = await one.items("4hse", TOP)
    await one.add("4hse", TOP, "a.pdf", b"%PDF")
    await one.add("4hse", f"{TOP}new/deep/", "z.pdf", b"%PDF")
    ok(await one.delete(path_of(b)), 204)
    ok(await one.patch(path_of(d), json={"name": "e.pdf"}))
    ok(await one.put(path_of(f, "/content"), content=b"%PDF longer"))
    for headers in (None, None, NO_CACHE):
        assert await paths(other, headers=headers) == ["a.pdf", "e.pdf", "f.pdf", "new"]
    assert [item["size"] for item in await other.items("4hse", TOP)] == [4, 4, 11, None]
    assert await paths(other, recursive=True, q="z") == ["new/deep/z.pdf"]
    assert await paths(other, [f"{TOP}new/deep/", f"{TOP}new/"]) == ["new/deep/z.pdf", "new/deep"]
    assert await paths(other, content_type="application/pdf") == ["a.pdf", "e.pdf", "f.pdf"]


@pytest.mark.parametrize("ttl", [0, 60])
async def test_pages_neither_skip_nor_repeat_a_file_that_the_index_lacks(start_one, fourhse, ttl):
    api = await start_one("4hse", cache={"ttl": ttl})
    fourhse.switches.max_per_page = 4
    names = [f"{number:02}.pdf" for number in range(24)]
    for number, name in enumerate(names):
        if number % 3 == 0 or number > 19:
            await api.add("4hse", TOP, name, b"%PDF")
        else:
            fourhse.add_file(TOP, name, b"%PDF")
    for limit in (1, 3, 5, 50):
        assert await paths(api, limit=limit) == names


@pytest.mark.parametrize("lag", [0, 3600])
@pytest.mark.parametrize("slash", [True, False])
async def test_pages_repeat_no_new_file_or_folder_however_it_sorts(start_one, fourhse, lag, slash):
    api = await start_one("4hse")
    switches = fourhse.switches
    switches.index_lag, switches.folder_trailing_slash, switches.max_per_page = lag, slash, 2
    old = [f"{letter}.pdf" for letter in "acdefg"]
    for name in old:
        fourhse.add_file(TOP, name, b"%PDF")
    for parent, name in (("", "Zoe.pdf"), ("", "b.pdf"), ("box/", "1.pdf"), ("box/", "2.pdf")):
        await api.add("4hse", TOP + parent, name, b"%PDF")
    expected = sorted([*old, "Zoe.pdf", "b.pdf", "box", "box/1.pdf", "box/2.pdf"])
    for parents in (TOP, [f"{TOP}box/", TOP]):
        for limit in (1, 2, 3):
            assert await paths(api, parents, limit=limit, recursive=True) == expected


async def test_a_stale_row_in_another_spelling_does_not_hide_a_new_file(start_one, fourhse):
    api = await start_one("4hse")
    fourhse.add_file(TOP, "Zoe\u0308.pdf", b"%PDF")
    [old] = await api.items("4hse", TOP)
    ok(await api.delete(path_of(old)), 204)
    new = await api.add("4hse", TOP, "Zo\xeb.pdf", b"%PDF")
    assert await api.items("4hse", TOP) == [new]


async def test_a_folder_with_a_new_file_is_not_empty_until_that_is_gone(start_replicas, fourhse):
    one, other = await start_replicas("4hse")
    folder = ok(await make_folder(one, TOP, "box"), 201)
    file = await one.add("4hse", f"{TOP}box/", "cv.pdf", b"%PDF")
    problem(await other.delete(path_of(folder)), 409, "not_empty")
    assert await other.content(file) == b"%PDF"
    ok(await one.delete(path_of(file)), 204)
    ok(await other.delete(path_of(folder)), 204)
    assert await paths(one) == []


async def test_a_file_from_another_connection_protects_its_folder(start_gateway, fourhse):
    api = await start_gateway({"4hse": fourhse, "portal": fourhse})
    folder = ok(await make_folder(api, TOP, "box"), 201)
    file = await api.add("portal", f"{TOP}box/", "cv.pdf", b"%PDF")
    problem(await api.delete(path_of(folder)), 409, "not_empty")
    ok(await api.delete(path_of(file)), 204)
    ok(await api.delete(path_of(folder)), 204)


async def test_a_moved_folder_keeps_its_contents_and_leaves_none(start_replicas, fourhse):
    one, other = await start_replicas("4hse")
    fourhse.add_file(f"{TOP}old/inner/", "cv.pdf", b"%PDF")
    [folder] = await one.items("4hse", TOP)
    moved = ok(await one.patch(path_of(folder), json={"name": "new"}))
    assert await paths(other, recursive=True) == ["new", "new/inner", "new/inner/cv.pdf"]
    assert await paths(other, f"{TOP}old/inner/") == []
    for each in (moved, *await other.items("4hse", f"{TOP}new/")):
        problem(await other.delete(path_of(each)), 409, "not_empty")
    ok(await one.delete(path_of(moved), params={"recursive": "true"}), 204)
    assert await paths(other, recursive=True) == []


async def test_no_part_of_a_very_large_moved_folder_passes_for_empty(start_one, fourhse):
    api = await start_one("4hse")
    fourhse.switches.max_per_page = 100
    for number in range(MAX_NOTED_CONTENTS + 1):
        fourhse.add_parent(f"{TOP}old/{number}/")
    fourhse.add_file(f"{TOP}old/last/", "cv.pdf", b"%PDF")
    [folder] = await api.items("4hse", TOP)
    ok(await api.patch(path_of(folder), json={"name": "new"}))
    last = {"connection": "4hse", "id": Ref(f"{TOP}new/", "last/").id}
    problem(await api.delete(path_of(last)), 409, "in_progress")
    assert len(fourhse.files(f"{TOP}new/last/")) == 1


async def test_what_another_user_deletes_is_not_brought_back(start_one, fourhse):
    api = await start_one("4hse")
    await api.add("4hse", TOP, "cv.pdf", b"%PDF")
    fourhse.remove_file(*fourhse.files(TOP))
    assert await paths(api) == []


async def test_a_write_with_an_unknown_outcome_shows_if_it_was_applied(start_one, fourhse):
    api = await start_one("4hse")
    fourhse.inject(Fault(reset=True, when="after_applying"), on="upload")
    problem(await api.upload("4hse", TOP, "cv.pdf", b"%PDF"), 502, "outcome_unknown")
    assert await paths(api, headers=NO_CACHE) == ["cv.pdf"]


async def test_a_new_folder_shows_on_a_server_that_will_not_view_folders(start_one, fourhse):
    api = await start_one("4hse")
    fourhse.switches.folder_view_status = 404
    ok(await make_folder(api, TOP, "box"), 201)
    assert await paths(api) == ["box"]


async def test_an_unviewable_new_folder_can_be_read_moved_and_deleted_at_once(
    start_replicas, fourhse
):
    one, other = await start_replicas("4hse", cache={"ttl": 0})
    fourhse.switches.folder_view_status = 404
    await one.add("4hse", f"{TOP}box/", "cv.pdf", b"%PDF")
    [folder] = await other.items("4hse", TOP)
    assert ok(await other.get(path_of(folder))) == folder
    moved = ok(await other.patch(path_of(folder), json={"name": "new"}))
    problem(await one.get(path_of(folder)), 404, "not_found")
    problem(await one.delete(path_of(moved)), 409, "not_empty")
    ok(await one.delete(path_of(moved), params={"recursive": "true"}), 204)
    assert f"{TOP}new/" not in fourhse.folders()


async def test_a_write_during_a_redis_outage_is_recorded_afterwards(start_pair, redis_server):
    one, other = await start_pair("4hse")
    redis_server.kill()
    await until_redis_is("down", one)
    await one.add("4hse", TOP, "cv.pdf", b"%PDF")
    assert await paths(one) == ["cv.pdf"]
    redis_server.start()
    await eventually(lambda: paths(other, headers=NO_CACHE))


async def test_an_index_that_keeps_up_costs_no_extra_call(start_one, fourhse):
    api = await start_one("4hse")
    fourhse.switches.index_lag = 0
    files = [await api.add("4hse", f"{TOP}box/", f"{n}.pdf", b"%PDF") for n in range(3)]
    ok(await api.delete(path_of(files[0])), 204)
    fourhse.calls.clear()
    assert await paths(api, recursive=True) == ["box", "box/1.pdf", "box/2.pdf"]
    assert fourhse.count() == 1


@pytest.mark.parametrize("below", ["", "inner/"])
async def test_an_upload_makes_a_folder_again_that_only_the_index_still_shows(
    start_one, fourhse, below
):
    api = await start_one("4hse")
    fourhse.switches.folder_view_status = 500
    fourhse.add_file(f"{TOP}box/{below}", "old.pdf", b"%PDF")
    [folder] = await api.items("4hse", TOP)
    ok(await api.delete(path_of(folder), params={"recursive": "true"}), 204)
    await api.add("4hse", f"{TOP}box/{below}", "cv.pdf", b"%PDF")
    assert [file.name for file in fourhse.files(f"{TOP}box/{below}")] == ["cv.pdf"]


@pytest.mark.parametrize("missing_status", [204, 404])
@pytest.mark.parametrize("slash", [True, False])
async def test_a_folder_that_nothing_shows_is_really_moved_and_deleted(
    start_pair, fourhse, missing_status, slash
):
    one, other = await start_pair("4hse")
    switches = fourhse.switches
    switches.folder_view_status, switches.exact_folder_paths = 404, True
    switches.delete_missing_status, switches.folder_trailing_slash = missing_status, slash
    switches.index_has_folders = False
    folder = ok(await make_folder(one, TOP, "box"), 201)
    moved = ok(await other.patch(path_of(folder), json={"name": "new"}))
    assert f"{TOP}new/" in fourhse.folders()
    ok(await one.delete(path_of(moved)), 204)
    assert [each for each in fourhse.folders() if each.startswith(TOP)] == [TOP]


async def test_a_moved_folder_is_gone_from_its_old_path_at_once(start_one, fourhse):
    api = await start_one("4hse")
    fourhse.switches.folder_view_status, fourhse.switches.delete_missing_status = 404, 204
    fourhse.add_parent(f"{TOP}old/")
    [folder] = await api.items("4hse", TOP)
    ok(await api.patch(path_of(folder), json={"name": "new"}))
    assert await paths(api) == ["new"]
    problem(await api.delete(path_of(folder)), 404, "not_found")
    for name, status in (("old", 404), ("new", 200)):
        archive = await api.get("/v1/connections/4hse/archive", params={"parent": TOP + name})
        assert archive.status_code == status


@pytest.mark.parametrize("view_status", [404, 500])
async def test_spellings_of_a_folder_that_nothing_shows_make_one_folder(
    start_replicas, fourhse, view_status
):
    one, other = await start_replicas("4hse")
    fourhse.switches.folder_view_status = view_status
    spellings = ["e\u0301t\xe9", "\xe9t\xe9", "e\u0301te\u0301"]
    await asyncio.gather(
        *(
            api.add("4hse", f"{TOP}{name}/", f"{number}.pdf", b"%PDF")
            for number, (api, name) in enumerate(zip((one, other, one), spellings, strict=True))
        )
    )
    problem(await make_folder(other, TOP, spellings[1]), 409, "already_exists")
    [folder] = [each for each in fourhse.folders() if each.startswith(TOP) and each != TOP]
    assert len(fourhse.files(folder)) == 3


async def test_a_delete_that_is_recorded_late_hides_no_newer_file(start_one, fourhse, redis_server):
    async with Relay(redis_server) as relay:
        cut_off = await start_one("4hse", redis_url=relay.url)
        other = await start_one("4hse", redis_url=redis_server.url)
        folder = ok(await make_folder(other, TOP, "sub"), 201)
        old = await other.add("4hse", f"{TOP}sub/", "a.pdf", b"%PDF")
        relay.cut()
        await until_redis_is("down", cut_off)
        ok(await cut_off.delete(path_of(old)), 204)
        await other.add("4hse", f"{TOP}sub/", "a.pdf", b"%PDF new")

        def notes():
            return sum(map(redis_server.client.zcard, redis_server.client.keys("*recent1*")))

        before = notes()
        relay.restore()
        await eventually(lambda: notes() > before)
        await until_redis_is("up", cut_off, other)
        for api in (cut_off, other):
            assert await paths(api, f"{TOP}sub/", NO_CACHE) == ["sub/a.pdf"]
            problem(await api.delete(path_of(folder)), 409, "not_empty")
