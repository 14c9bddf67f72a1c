"""One vendor call serves later pages, filters and single reads, until its cache entry ends."""

import asyncio

import pytest

from tests.support.client import ok, path_of, problem
from tests.support.steps import NO_CACHE, OUTAGE, cache_status, held_back, upload
from tests.support.waiting import eventually

PARENT = "Candidate/7"


def add_files(bullhorn, count, parent=PARENT, **fields):
    return [bullhorn.add_file(parent, f"{n}.pdf", b"%%PDF %d" % n, **fields) for n in range(count)]


@pytest.fixture
def signed_in(start_one, bullhorn):
    async def start(**settings):
        api = await start_one("bullhorn", **settings)
        ok(await api.page("bullhorn", "JobOrder/123"))
        bullhorn.calls.clear()
        return api

    return start


@pytest.mark.parametrize("parents", [PARENT, [PARENT, "Candidate/8"], "Candidate/*"])
async def test_a_list_serves_the_downloads_after_it(signed_in, store, bullhorn, parents):
    add_files(bullhorn, 20)
    bullhorn.add_parent("Candidate/8")
    api = await signed_in(**store)
    items = [item for item in await api.items("bullhorn", parents) if item["parent"] == PARENT]
    assert [await api.content(item) for item in items] == [b"%%PDF %d" % n for n in range(20)]
    assert (bullhorn.count("download"), bullhorn.count("get")) == (20, 0)
    assert bullhorn.count() <= 22


async def test_a_listing_serves_other_pages_and_filters(signed_in, store, bullhorn):
    names = [file.name for file in add_files(bullhorn, 100)]
    api = await signed_in(**store)
    for limit in (10, 20, 50):
        assert [item["name"] for item in await api.items("bullhorn", PARENT, limit=limit)] == names
    assert len(await api.items("bullhorn", PARENT, q="9")) == 19
    assert await api.items("bullhorn", PARENT, content_type="image/*") == []
    assert bullhorn.count() == 2


async def test_a_large_parent_is_read_only_as_far_as_it_is_paged(signed_in, bullhorn):
    names = [file.name for file in add_files(bullhorn, 2200)]
    api = await signed_in()
    ok(await api.page("bullhorn", PARENT))
    assert bullhorn.count() == 1
    items = await api.items("bullhorn", PARENT, limit=300)
    assert [item["name"] for item in items] == names
    assert ok(await api.get(path_of(items[-1]))) == items[-1]
    assert bullhorn.count("get") == 0


async def test_a_delete_at_the_vendor_hides_no_later_file(signed_in, bullhorn):
    bullhorn.switches.max_count, bullhorn.switches.list_deleted = 10, False
    files = add_files(bullhorn, 30)
    api = await signed_in()
    first = ok(await api.page("bullhorn", PARENT, limit=5))
    for file in files[:3]:
        bullhorn.remove_file(file)
    rest = await api.items("bullhorn", PARENT, cursor=first["next_cursor"])
    assert [item["name"] for item in rest] == [file.name for file in files[5:]]


async def test_a_page_is_bounded_in_bytes(signed_in, bullhorn):
    add_files(bullhorn, 100, description="x" * 88_000)
    api = await signed_in()
    assert len((await api.page("bullhorn", PARENT, limit=500)).content) < 7 << 20
    assert len(await api.items("bullhorn", PARENT, limit=500)) == 100


async def test_wide_text_counts_as_it_is_held_and_little_of_it_is_kept(signed_in, bullhorn):
    add_files(bullhorn, 50, description="x" * 88_000 + "\N{GRINNING FACE}")
    api = await signed_in()
    items = ok(await api.page("bullhorn", [PARENT, "JobOrder/123"]))["items"]
    assert 12 < len(items) < 20
    for item, reads in ((items[0], 0), (items[-1], 1)):
        assert ok(await api.get(path_of(item))) == item
        assert bullhorn.count("get") == reads


async def test_a_writes_read_back_serves_the_next_read(start_replicas, bullhorn):
    one, other = await start_replicas("bullhorn")
    file = ok(await upload(one), 201)
    assert ok(await other.get(path_of(file))) == file
    assert bullhorn.count("upload", "get", "list") == 2


async def test_a_read_back_does_not_outlive_a_later_write(start_replicas, bullhorn):
    one, other = await start_replicas("bullhorn")
    async with held_back(bullhorn, "get", upload(one)) as uploading:
        ok(await other.delete(path_of((await other.items("bullhorn", "Candidate/123"))[-1])), 204)
    problem(await one.get(path_of(ok(await uploading, 201))), 404, "not_found")


async def test_a_result_that_was_not_read_back_is_not_kept(signed_in, bullhorn):
    api = await signed_in()
    bullhorn.inject(OUTAGE, on="get")
    file = ok(await upload(api), 201)
    assert file["created_at"] is None
    assert ok(await api.get(path_of(file)))["created_at"] is not None


async def test_what_is_derived_expires_with_its_source(signed_in, store, bullhorn):
    add_files(bullhorn, 2)
    api = await signed_in(cache={"ttl": 100}, **store)
    first, _ = await api.items("bullhorn", PARENT)
    await asyncio.sleep(1.1)
    for derived in (api.get(path_of(first)), api.page("bullhorn", PARENT, limit=1)):
        assert int(cache_status(await derived)["ttl"]) < 99
    assert bullhorn.count() == 1


async def test_a_stale_listing_serves_only_while_the_vendor_fails(signed_in, bullhorn):
    add_files(bullhorn, 2)
    api = await signed_in(cache={"ttl": 0.2})
    first, _ = await api.items("bullhorn", PARENT)
    bullhorn.inject(OUTAGE, times=None)

    async def is_stale():
        return cache_status(await api.get(path_of(first))).get("fwd") == "stale"

    await eventually(is_stale)
    assert cache_status(await api.page("bullhorn", PARENT, limit=1))["fwd"] == "stale"
    problem(await api.get(path_of(first), headers=NO_CACHE), 502, "vendor_error")
    bullhorn.clear_faults()
    assert cache_status(await api.get(path_of(first)))["fwd"] == "miss"


@pytest.mark.parametrize("parents", [PARENT, [PARENT, "Candidate/123"]])
async def test_no_list_brings_back_what_the_vendor_has_called_gone(signed_in, bullhorn, parents):
    [planted] = add_files(bullhorn, 1)
    api = await signed_in()
    [file] = await api.items("bullhorn", parents, q="0.pdf")
    bullhorn.remove_file(planted)
    for headers in (NO_CACHE, None):
        problem(await api.get(path_of(file), headers=headers), 404, "not_found")


@pytest.mark.parametrize("spelling", ["Citt\u00e0", "Citta\u0300"])
async def test_a_write_shows_under_either_spelling_of_its_folder(start_one, fourhse, spelling):
    fourhse.add_file("/projects/Citta\u0300/", "a.pdf", b"%PDF")
    api = await start_one("4hse")
    folders = ["/projects/Citt\u00e0/", "/projects/Citta\u0300/"]
    assert [len(await api.items("4hse", folder)) for folder in folders] == [1, 1]
    await api.add("4hse", f"/projects/{spelling}/", "b.pdf", b"%PDF")
    assert [len(await api.items("4hse", each)) for each in (*folders, folders)] == [2, 2, 2]
