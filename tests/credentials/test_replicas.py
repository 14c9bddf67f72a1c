"""Three gateways on one Redis."""

import asyncio
import itertools
import time

import pytest

from gateway.sandbox import Fault
from gateway.sandbox.hh.simulator import SAMPLE_RESUME_ID
from gateway.sandbox.samples import sample_png
from tests.support import wire
from tests.support.client import ok, path_of, problem
from tests.support.steps import (
    NO_CACHE,
    PARENTS,
    cache_status,
    copies_of,
    held_back,
    listing,
    names,
    until_status,
    upload,
)
from tests.support.waiting import eventually


@pytest.fixture
def start_three(start_gateway, redis_server):
    async def start(**settings):
        return [await start_gateway(redis_url=redis_server.url, **settings) for _ in range(3)]

    return start


def round_robin(replicas, count):
    return itertools.islice(itertools.cycle(replicas), count)


async def kill_during(replica, request):
    await replica.kill()
    await asyncio.gather(request, return_exceptions=True)


async def test_200_calls_on_an_expired_token_make_one_sign_in(start_three, vendors):
    replicas = await start_three()
    for name, vendor in vendors.items():
        for replica in replicas:
            ok(await listing(replica, name, NO_CACHE))
        assert vendor.sign_ins == (0 if name == "hh" else 1)
        vendor.expire_tokens()
        vendor.calls.clear()
        before = vendor.sign_ins
        # A slow sign-in, so that the other replicas surely want one while it runs.
        vendor.inject(Fault(delay_reply=0.3), on="token")
        target = f"/v1/connections/{name}/attachments?parent={PARENTS[name]}"
        calls = (
            wire.send(api, wire.head(api, "GET", target, NO_CACHE))
            for api in round_robin(replicas, 200)
        )
        assert {reply.status_code for reply in await asyncio.gather(*calls)} == {200}
        assert (vendor.sign_ins - before, vendor.count("token")) == (1, 1), name


async def test_replicas_killed_at_work_hold_nothing_up_and_double_nothing(
    start_processes, start_gateway, redis_server, vendors
):
    signing_in, writing = await start_processes(2, redis_url=redis_server.url)
    bullhorn, api = vendors["bullhorn"], await start_gateway(redis_url=redis_server.url)
    assert "new.pdf" not in names(await listing(api))
    stuck = vendors["4hse"].inject(Fault(hang=True), on="token")
    lock_holder = asyncio.ensure_future(listing(signing_in.client, "4hse"))
    await stuck.reached.wait()
    async with held_back(bullhorn, "upload", upload(writing.client, key="k")) as write:
        problem(await upload(api, key="k"), 409, "in_progress")
        await asyncio.gather(kill_during(signing_in, lock_holder), kill_during(writing, write))

    # Far less than a sign-in may take, or than the cache's ttl.
    ok(await asyncio.wait_for(listing(api, "4hse"), 20))
    repeat = await until_status(201, lambda: upload(api, key="k"))
    assert repeat.json()["name"] == "new.pdf"
    assert copies_of(bullhorn) == 1

    async def write_shows():
        return "new.pdf" in names(await listing(api))

    await eventually(write_shows, patience=20)


async def test_every_kind_of_write_shows_in_the_next_read_on_any_replica(start_three, vendors):
    replicas = await start_three()
    writer, *readers = replicas
    for vendor, parent in PARENTS.items():
        field = "description" if vendor == "hh" else "name"

        async def seen(vendor=vendor, parent=parent):
            first, second = [await api.items(vendor, parent) for api in readers]
            assert first == second
            assert "hit" in cache_status(await listing(writer, vendor))
            return {item["id"]: item for item in first}

        vendors[vendor].add_file(parent, "old.png", sample_png(4, 4))
        async with held_back(vendors[vendor], "list", listing(readers[0], vendor)) as slow:
            added = await writer.add(vendor, parent, "a.png", sample_png(4, 4), wait=30)
            assert added["id"] in await seen()
        assert added["id"] not in {item["id"] for item in ok(await slow)["items"]}
        assert added["id"] in await seen()

        ok(await readers[0].get(path_of(added)))
        changed = ok(await writer.patch(path_of(added), json={field: "b.png"}))
        assert (await seen())[changed["id"]][field] == "b.png"
        assert ok(await readers[1].get(path_of(changed)))[field] == "b.png"
        if vendor != "hh":
            ok(await writer.put(path_of(changed, "/content"), content=b"12345"))
            assert (await seen())[changed["id"]]["size"] == 5
            assert await readers[0].content(changed) == b"12345"

        ok(await writer.delete(path_of(changed)), 204)
        assert changed["id"] not in await seen()
        problem(await readers[1].get(path_of(changed)), 404, "not_found")


async def test_moving_or_deleting_a_folder_shows_for_all_below_it(start_three, vendors):
    writer, *readers = await start_three()
    top = PARENTS["4hse"]

    async def below(folder):
        found = [await api.items("4hse", f"{top}{folder}/deep/er/") for api in readers]
        whole = await readers[0].items("4hse", top, recursive=True, q="buried")
        assert found[0] == found[1] == [item for item in whole if f"/{folder}/" in item["parent"]]
        for item in found[0]:
            ok(await readers[1].get(path_of(item)))
        return found[0]

    assert await below("a") == await below("b") == []
    assert "a" not in names(await listing(readers[0], "4hse"))
    await writer.add("4hse", f"{top}a/deep/er/", "buried.pdf", b"%PDF")
    [folder] = [item for item in await readers[0].items("4hse", top) if item["name"] == "a"]
    [before] = await below("a")
    assert await below("b") == []

    folder = ok(await writer.patch(path_of(folder), json={"name": "b"}))
    assert await below("a") == []
    [after] = await below("b")
    problem(await readers[1].get(path_of(before)), 404, "not_found")

    ok(await writer.delete(path_of(folder), params={"recursive": True}), 204)
    assert await below("b") == []
    problem(await readers[1].get(path_of(after)), 404, "not_found")


async def test_the_rate_limit_holds_for_all_replicas_together(start_three, hh):
    rate, wait = 5, 1
    connections = {"hh": hh.connection_settings() | {"rate_limit": rate}}
    replicas = await start_three(connections=connections, rate_limit_wait=wait)
    started = time.monotonic()
    replies = await asyncio.gather(
        *(listing(api, "hh", NO_CACHE) for api in round_robin(replicas, 90))
    )

    refused = [reply for reply in replies if reply.status_code != 200]
    assert refused
    for reply in refused:
        assert "rate_limit" in problem(reply, 429, "rate_limited")["detail"]
    assert hh.count() == len(replies) - len(refused) >= rate * wait  # these were queued
    for earlier_calls, call in enumerate(hh.calls):
        assert call.time - started >= earlier_calls / rate - 0.05


async def test_concurrent_resume_links_do_not_lose_each_other(start_three, hh):
    replicas = await start_three(connections={"hh": hh})
    for number in range(8):
        hh.add_file("portfolio", f"{number}.png", sample_png(4, 4))
    images = await replicas[0].items("hh", "portfolio")
    # Each read of the resume is slow, so that unguarded ones would surely overlap.
    hh.inject(Fault(delay_reply=0.03), on="resume", times=None)

    async def set_links(changes):
        calls = (
            api.request(method, path_of(image, f"/links/{SAMPLE_RESUME_ID}"))
            for api, (method, image) in zip(
                round_robin(replicas, len(changes)), changes, strict=True
            )
        )
        assert {reply.status_code for reply in await asyncio.gather(*calls)} == {204}
        linked = {image.vendor_id for image in hh.resume(SAMPLE_RESUME_ID).portfolio}
        for replica in replicas:
            listed = await replica.items("hh", linked_to=SAMPLE_RESUME_ID)
            assert {item["vendor_id"] for item in listed} == linked
        return linked

    ids = [image["vendor_id"] for image in images]
    assert await set_links([("PUT", image) for image in images[:6]]) == set(ids[:6])
    mixed = [("DELETE", image) for image in images[:3]] + [("PUT", image) for image in images[6:]]
    assert await set_links(mixed) == set(ids[3:])
