"""In a rolling update, a released replica and a new one share a Redis."""

import asyncio
import itertools

import pytest

from tests.support.client import ok, path_of
from tests.support.steps import (
    NO_CACHE,
    PARENTS,
    copies_of,
    held_back,
    is_hit,
    listing,
    make_folder,
    names,
    until_redis_is,
    upload,
)
from tests.support.waiting import eventually

pytestmark = pytest.mark.real_keys


@pytest.fixture(params=["released_source", "previous_source"], ids=["0.1", "0.2"])
def source(request):
    return request.getfixturevalue(request.param)


async def test_an_old_and_a_new_replica_agree(
    start_processes, start_gateway, source, redis_server, bullhorn, hh
):
    """One test, since starting the old replica costs more than all the steps."""
    [process] = await start_processes(source=source, redis_url=redis_server.url)
    old, new = process.client, await start_gateway(redis_url=redis_server.url, events={})
    both_ways = [(old, new), (new, old)]
    await assert_cache_uploads_and_tokens_are_shared(old, new, bullhorn, hh)
    for vendor in ("bullhorn", "4hse"):
        await assert_every_write_invalidates(both_ways, vendor)
    await assert_folder_move_invalidates(both_ways)
    await assert_idempotency_keys_are_shared(both_ways)
    await assert_write_shows_after_writer_dies(process, new, bullhorn)


async def test_an_old_replica_that_starts_later_notices_the_death_of_a_new_one(
    start_processes, previous_source, redis_server, bullhorn
):
    settings = {"connections": {"bullhorn": bullhorn}, "redis_url": redis_server.url}
    [new] = await start_processes(**settings)
    await until_redis_is("up", new.client)
    [old] = await start_processes(source=previous_source, **settings)
    await assert_write_shows_after_writer_dies(new, old.client, bullhorn)


async def assert_cache_uploads_and_tokens_are_shared(old, new, bullhorn, hh):
    for number, (one, other) in enumerate(itertools.permutations((old, new))):
        name = f"{number}.pdf"
        await eventually(lambda other=other: is_hit(other))
        first = ok(await upload(one, name, key=name), 201)
        assert name in names(await listing(other))
        assert ok(await upload(other, name, key=name), 201)["id"] == first["id"]

        racing = f"racing {name}"
        async with held_back(bullhorn, "upload", upload(one, racing, key=racing)) as slow:
            assert (await upload(other, racing, key=racing)).status_code == 409
        ok(await slow, 201)
        assert (copies_of(bullhorn, name), copies_of(bullhorn, racing)) == (1, 1)

        hh.expire_tokens()
        ok(await listing(one, "hh", NO_CACHE))
        ok(await listing(other, "hh", NO_CACHE))
    hh.expire_tokens()
    for reply in await asyncio.gather(*(listing(api, "hh", NO_CACHE) for api in (old, new) * 3)):
        ok(reply)
    assert (hh.count("token"), bullhorn.sign_ins) == (3, 1)


async def assert_write_shows_after_writer_dies(process, survivor, bullhorn):
    await eventually(lambda: is_hit(survivor))
    async with held_back(bullhorn, "upload", upload(process.client, "last.pdf")) as cut:
        await process.kill()
    await asyncio.gather(cut, return_exceptions=True)

    async def shown():
        return "last.pdf" in names(await listing(survivor))

    await eventually(shown)


async def cached_views(api, vendor, file, headers=None):
    """What each kind of cached read says of this file."""
    queries = [{}, {"limit": 1}, {"q": file["name"]}]
    queries += [{"recursive": "true"}] if vendor == "4hse" else []
    lists = [await api.items(vendor, PARENTS[vendor], headers, **query) for query in queries]
    single = await api.get(path_of(file), headers=headers)
    content = await api.get(path_of(file, "/content"), headers=headers)
    return (
        [[(item["id"], item["name"], item["size"]) for item in items] for items in lists],
        single.is_success and (single.json()["name"], single.json()["size"]),
        content.is_success and content.content,
    )


async def assert_every_write_invalidates(both_ways, vendor):
    for writer, reader in both_ways:

        async def is_current(file, reader=reader):
            cached = await cached_views(reader, vendor, file)
            return cached == await cached_views(reader, vendor, file, NO_CACHE)

        # The reader's own upload, so that it has kept all that a write can tell it.
        file = await reader.add(vendor, PARENTS[vendor], "a.txt", b"first")
        assert await is_current(file)
        ok(await writer.put(path_of(file, "/content"), content=b"the second"))
        assert await is_current(file)
        renamed = ok(await writer.patch(path_of(file), json={"name": "b.txt"}))
        assert await is_current(file)
        assert await is_current(renamed)
        ok(await writer.delete(path_of(renamed)), 204)
        assert await is_current(renamed)
        again = await writer.add(vendor, PARENTS[vendor], "b.txt", b"third")
        assert await is_current(again)
        ok(await reader.delete(path_of(again)), 204)


async def assert_folder_move_invalidates(both_ways):
    for number, (writer, reader) in enumerate(both_ways):
        folder = ok(await make_folder(reader, PARENTS["4hse"], f"old{number}"), 201)
        file = await reader.add("4hse", f"{PARENTS['4hse']}old{number}/", "a.txt", b"x")
        before = await cached_views(reader, "4hse", file)
        ok(await writer.patch(path_of(folder), json={"name": f"new{number}"}))

        after = await cached_views(reader, "4hse", file)
        assert before != after == await cached_views(reader, "4hse", file, NO_CACHE)


async def assert_idempotency_keys_are_shared(both_ways):
    for number, (one, other) in enumerate(both_ways):
        name, folder = f"{number}.txt", PARENTS["4hse"]
        file = await one.add("bullhorn", PARENTS["bullhorn"], name, b"x")
        fields = {"description": "Résumé", "category": "Resume", "external_id": "7"}
        requests = {
            f"/v1/connections/bullhorn/attachments?parent={PARENTS['bullhorn']}": {
                "data": fields,
                "files": {"file": (name, b"x", "text/plain")},
            },
            f"/v1/connections/4hse/attachments?parent={folder}&name={name}&on_conflict=rename": {
                "content": b"x"
            },
            "/v1/connections/4hse/folders": {"json": {"parent": folder, "name": f"made{number}"}},
            path_of(file, "/copy"): {"json": {"connection": "bullhorn", "parent": "JobOrder/123"}},
        }
        for index, (path, body) in enumerate(requests.items()):
            key = {"Idempotency-Key": f"{number}-{index}"}
            first, repeat = [await api.post(path, headers=key, **body) for api in (one, other)]
            assert ok(repeat, 201)["id"] == ok(first, 201)["id"]
            assert repeat.headers["idempotent-replayed"] == "true"
