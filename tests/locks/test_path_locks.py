"""Writes that touch each other are serialized on any replica, and others are not."""

import asyncio

import pytest

from gateway.sandbox import Fault
from gateway.transfer.content import MAX_REPLAYABLE_SIZE
from tests.support.client import ok, path_of, problem
from tests.support.steps import held_back, is_waiting, make_folder, until_redis_is, upload
from tests.support.waiting import eventually

TOP = "/projects/demo/"
FOLDER = f"{TOP}box/"


def stored(simulator, parent=FOLDER):
    return {file.name: file.read() for file in simulator.files(parent)}


@pytest.fixture
async def replicas(start_replicas, fourhse):
    fourhse.add_parent(FOLDER)
    return await start_replicas("4hse")


async def find_folder(api):
    return next(item for item in await api.items("4hse", TOP) if item["name"] == "box")


async def upload_concurrently(replicas, names, on_conflict, padding=b""):
    bodies = [b"%%PDF %d" % number + padding for number in range(len(names))]
    replies = await asyncio.gather(
        *(
            replicas[number % 2].upload("4hse", FOLDER, name, body, on_conflict=on_conflict)
            for number, (name, body) in enumerate(zip(names, bodies, strict=True))
        )
    )
    acknowledged = {
        reply.json()["name"]: body
        for reply, body in zip(replies, bodies, strict=True)
        if reply.status_code == 201
    }
    return sorted(reply.status_code for reply in replies), acknowledged


@pytest.mark.parametrize(
    ("on_conflict", "statuses"), [("fail", [201] + [409] * 7), ("rename", [201] * 8)]
)
async def test_uploads_of_one_name_lose_none(replicas, fourhse, on_conflict, statuses):
    fourhse.switches.name_check_delay = 0.05
    got, acknowledged = await upload_concurrently(replicas, ["cv.pdf"] * 8, on_conflict)
    assert got == statuses
    assert len(acknowledged) == statuses.count(201)
    assert stored(fourhse) == acknowledged


async def test_large_uploads_of_one_name_choose_names_before_they_send(replicas, fourhse):
    got, acknowledged = await upload_concurrently(
        replicas, ["v.pdf"] * 3, "rename", bytes(MAX_REPLAYABLE_SIZE)
    )
    assert got == [201] * 3
    assert sorted(acknowledged) == ["v (2).pdf", "v (3).pdf", "v.pdf"]
    assert stored(fourhse) == acknowledged


async def test_renames_and_an_upload_onto_one_name_destroy_nothing(replicas, fourhse):
    one, other = replicas
    files = [await one.add("4hse", FOLDER, f"{n}.pdf", b"%%PDF %d" % n) for n in range(2)]
    fourhse.switches.name_check_delay = 0.05
    replies = await asyncio.gather(
        one.patch(path_of(files[0]), json={"name": "new.pdf"}),
        other.patch(path_of(files[1]), json={"name": "new.pdf"}),
        other.upload("4hse", FOLDER, "new.pdf", b"%PDF 2"),
    )
    assert [reply.is_success for reply in replies].count(True) == 1
    assert [reply.status_code for reply in replies].count(409) == 2
    uploaded = {b"%PDF 2"} if replies[2].is_success else set()
    assert set(stored(fourhse).values()) == {b"%PDF 0", b"%PDF 1"} | uploaded


async def test_uploads_of_different_names_are_at_the_vendor_together(replicas, fourhse):
    release = asyncio.Event()
    held = fourhse.inject(Fault(hold=release), on="upload", times=16)
    uploads = asyncio.ensure_future(
        upload_concurrently(replicas, [f"{n}.pdf" for n in range(16)], "fail")
    )
    await eventually(lambda: held.hits == 16)
    problem(await make_folder(replicas[0], TOP, "box"), 409, "already_exists")
    release.set()
    assert (await uploads)[0] == [201] * 16


async def test_only_names_of_one_account_wait_for_each_other(start_gateway, fourhse, store):
    own = fourhse.connection_settings()
    # The simulator has one user, whose API key stands in for another account.
    connections = {"a": own, "alias": own, "b": fourhse.api_key_settings()}
    api = await start_gateway(connections, **store)
    async with held_back(fourhse, "upload", api.upload("a", TOP, "cv.pdf", b"%PDF")) as first:
        alias = asyncio.ensure_future(api.upload("alias", TOP, "cv.pdf", b"%PDF"))
        assert await is_waiting(alias)
        problem(await api.upload("b", TOP, "cv.pdf", b"%PDF"), 409, "already_exists")
        assert not alias.done()
    ok(await first, 201)
    problem(await alias, 409, "already_exists")


async def test_a_replica_of_release_0_2_shares_the_path_locks(
    start_processes, start_one, previous_source, redis_server, fourhse
):
    settings = {"redis_url": redis_server.url}
    [old] = await start_processes(1, {"4hse": fourhse}, source=previous_source, **settings)
    new = await start_one("4hse", **settings)
    for name, holder, waiter in (("a.pdf", old.client, new), ("b.pdf", new, old.client)):
        async with held_back(fourhse, "upload", holder.upload("4hse", TOP, name, b"%PDF")) as first:
            second = asyncio.ensure_future(waiter.upload("4hse", TOP, name, b"%PDF"))
            await waiter.add("4hse", TOP, f"beside {name}", b"%PDF")
            assert await is_waiting(second)
        assert [(await each).status_code for each in (first, second)] == [201, 409]


async def test_an_upload_waits_for_the_delete_of_its_folder(replicas, fourhse):
    one, other = replicas
    folder = await find_folder(one)
    async with held_back(fourhse, "list", one.delete(path_of(folder))) as deleting:
        uploading = asyncio.ensure_future(other.upload("4hse", f"{FOLDER}in/", "cv.pdf", b"%PDF"))
        assert await is_waiting(uploading)
    ok(await deleting, 204)
    assert await one.content(ok(await uploading, 201)) == b"%PDF"


@pytest.mark.parametrize("method", ["DELETE", "PATCH"])
async def test_a_folders_delete_or_move_waits_for_an_upload_below(replicas, fourhse, method):
    one, other = replicas
    folder = await find_folder(one)
    sent = asyncio.Event()

    async def body():
        yield b"%PDF" + bytes(4096)
        await sent.wait()
        yield b"."

    headers = {"Content-Length": "4101"}
    uploading = asyncio.ensure_future(one.upload("4hse", FOLDER, "cv.pdf", body(), headers))
    await eventually(lambda: fourhse.count("upload"))
    changes = {"json": {"name": "moved"}} if method == "PATCH" else {}
    changing = asyncio.ensure_future(other.request(method, path_of(folder), **changes))
    assert await is_waiting(changing)
    sent.set()
    ok(await uploading, 201)
    assert (await changing).status_code == (200 if changes else 409)
    assert list(stored(fourhse, f"{TOP}moved/" if changes else FOLDER)) == ["cv.pdf"]


async def test_a_killed_replicas_lock_ends(start_processes, start_one, redis_server, fourhse):
    [doomed] = await start_processes(1, {"4hse": fourhse}, redis_url=redis_server.url)
    api = await start_one("4hse", redis_url=redis_server.url)
    hanging = fourhse.inject(Fault(hang=True), on="upload")
    first = asyncio.ensure_future(doomed.client.upload("4hse", TOP, "cv.pdf", b"%PDF 1"))
    await hanging.reached.wait()
    await doomed.kill()
    await asyncio.gather(first, return_exceptions=True)
    assert await api.content(await api.add("4hse", TOP, "cv.pdf", b"%PDF 2")) == b"%PDF 2"


async def test_without_redis_only_writes_that_need_it_are_refused(
    start_gateway, redis_server, vendors
):
    api = await start_gateway(redis_url=redis_server.url)
    file, folder = ok(await upload(api), 201), ok(await make_folder(api, TOP, "box"), 201)
    version = {"If-Match": (await api.get(path_of(file))).headers["etag"]}
    redis_server.kill()
    await until_redis_is("down", api)
    before = sum(each.count() for each in vendors.values())
    for refused in (
        api.patch(path_of(file), json={"name": "other.pdf"}),
        api.delete(path_of(folder)),
        api.delete(path_of(file), headers=version),
    ):
        assert "Redis" in problem(await refused, 503, "unavailable")["detail"]
    assert sum(each.count() for each in vendors.values()) == before
    vendors["4hse"].switches.name_check_delay = 0.05
    assert (await upload_concurrently([api, api], ["cv.pdf"] * 3, "fail"))[0] == [201, 409, 409]
    ok(await api.put(path_of(file, "/content"), content=b"%PDF 2"))
    ok(await api.delete(path_of(folder), params={"recursive": "true"}), 204)


async def test_old_content_is_not_sent_back_once_redis_was_away(start_pair, redis_server, bullhorn):
    one, other = await start_pair("bullhorn")
    file = ok(await upload(one), 201)
    renaming = one.patch(path_of(file), json={"name": "other.pdf"})
    async with held_back(bullhorn, "download", renaming) as patching:
        redis_server.kill()
        await until_redis_is("down", one, other)
        ok(await other.put(path_of(file, "/content"), content=b"%PDF newer"))
        redis_server.start()
        await until_redis_is("up", one, other)
    problem(await patching, 503, "unavailable")
    assert await one.content(file) == b"%PDF newer"


async def test_a_released_replica_shares_locks_with_a_new_one(
    start_processes, start_one, released_source, redis_server, bullhorn
):
    [old] = await start_processes(
        1, {"bullhorn": bullhorn}, source=released_source, redis_url=redis_server.url
    )
    new = await start_one("bullhorn", redis_url=redis_server.url)
    file = ok(await upload(new), 201)
    renaming = old.client.patch(path_of(file), json={"name": "other.pdf"})
    async with held_back(bullhorn, "download", renaming) as patching:
        replacing = asyncio.ensure_future(new.put(path_of(file, "/content"), content=b"%PDF 2"))
        assert await is_waiting(replacing)
    ok(await patching)
    ok(await replacing)
    for api in (new, old.client):
        assert ok(await api.get(path_of(file)))["name"] == "other.pdf"
        assert await api.content(file) == b"%PDF 2"
    for giver, taker in ((new, old.client), (old.client, new)):
        cursor = ok(await giver.page("bullhorn", file["parent"], limit=3))["next_cursor"]
        rest = ok(await taker.page("bullhorn", file["parent"], cursor=cursor))["items"]
        assert [item["id"] for item in rest] == [file["id"]]
