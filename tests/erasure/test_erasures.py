"""Who may erase what, what the receipt claims, and erasure beside failures and other writes."""

import asyncio

import pytest

from gateway.sandbox import Fault
from gateway.sandbox.samples import sample_png
from tests.erasure.support import PARENTS, SIGNING_KEY, erase, find_traces, request, results
from tests.events.support import Hook, Reader, reader_at_end, summary
from tests.store.acl import documented_user
from tests.support.client import ok, path_of, problem
from tests.support.steps import OUTAGE, held_back, is_waiting
from tests.support.waiting import eventually
from tests.uploads import support as tus

PARENT, FOLDER = PARENTS["bullhorn"], PARENTS["4hse"]
SECRET = b"Quillfeather"


@pytest.fixture
def cv(bullhorn):
    word = SECRET.decode()
    return bullhorn.add_file(PARENT, f"{word}.pdf", SECRET, description=word, externalID=word)


async def test_a_dry_run_lists_the_files_and_changes_nothing(start_one, bullhorn, cv):
    api = await start_one("bullhorn", signing_key=SIGNING_KEY)
    bullhorn.remove_file(bullhorn.add_file(PARENT, "old.pdf", b"old"))
    url = await tus.make_url(api, parent=PARENT)
    receipt = await erase(api, parent="candidate/012", dry_run=True)
    assert (receipt["parent"], receipt["dry_run"], receipt["complete"]) == (PARENT, True, False)
    assert list(results(receipt).values()) == ["planned"] * 2
    assert (cv.read(), bullhorn.count("update", "delete")) == (SECRET, 0)
    ok(await tus.send(api, url), 201)


async def test_only_a_client_that_lists_erase_may_erase_one_parent(start_gateway, vendors):
    clients = {
        "privacy": {"key": "privacy-key", "actions": ["erase"], "parents": {"bullhorn": [PARENT]}},
        "app": {"key": "app-key"},
        "admin": {"key": "admin-key", "actions": ["read", "write", "delete", "admin"]},
    }
    confined = vendors["4hse"].connection_settings() | {"root": "/projects/demo/"}
    api = await start_gateway(vendors | {"confined": confined}, clients=clients)
    for name in ("app", "admin"):
        problem(
            await request(api, headers={"Authorization": f"Bearer {name}-key"}), 403, "forbidden"
        )
    problem(await request(api, parent="Candidate/123"), 403, "forbidden")
    for connection, parent in [
        ("bullhorn", "Candidate/*"),
        ("4hse", "/"),
        ("4hse", "/projects/*"),
        ("confined", "projects/demo"),
    ]:
        problem(await request(api, connection, parent), 400, "invalid_request")
    problem(await request(api, dryrun=True), 400, "invalid_request")
    assert [each.count() for each in vendors.values()] == [0, 0, 0]
    problem(await request(api), 404, "not_found")


@pytest.mark.parametrize(
    "switches",
    [{"file_updates_ignored": True}, {"refused_extensions": (".txt",)}],
    ids=["ignored", "refused"],
)
async def test_a_file_that_was_not_overwritten_is_kept_for_a_repeat(
    start_one, bullhorn, cv, switches, tmp_path
):
    api = await start_one("bullhorn", events={})
    reader, [(name, value)] = await reader_at_end(api, "bullhorn"), switches.items()
    usual = getattr(bullhorn.switches, name)
    setattr(bullhorn.switches, name, value)
    receipt = await erase(api)
    [file] = receipt["files"]
    assert (receipt["complete"], file["result"]) == (False, "failed")
    assert "not deleted" in file["detail"]
    assert (bullhorn.files(PARENT), await reader.rest()) == ([cv], [])
    setattr(bullhorn.switches, name, usual)
    assert (await erase(api))["complete"]
    assert find_traces(SECRET, tmp_path, bullhorn) == []


async def test_deleted_files_that_cannot_be_reached_are_not_claimed(start_one, bullhorn, cv):
    api = await start_one("bullhorn")
    bullhorn.switches.deleted_files_readable = False
    assert (await erase(api))["complete"]
    assert (await erase(api))["complete"]
    bullhorn.remove_file(bullhorn.add_file(PARENT, "old.pdf", b"old"))
    receipt = await erase(api)
    assert (receipt["complete"], list(results(receipt).values())) == (
        False,
        ["overwritten", "failed"],
    )
    bullhorn.switches.missing_routes = ("query",)
    receipt = await erase(api)
    assert (receipt["complete"], receipt["files"]) == (False, [])
    assert "deleted earlier" in receipt["remains"][0]


@pytest.mark.parametrize("vendor", PARENTS)
async def test_a_delete_counts_only_once_the_vendor_shows_it(start_one, vendors, vendor):
    api, simulator = await start_one(vendor), vendors[vendor]
    simulator.add_file(PARENTS[vendor], "a.png", sample_png())
    simulator.inject(Fault(status=204), on="delete", times=None)
    receipt = await erase(api, vendor)
    assert (receipt["complete"], set(results(receipt).values())) == (False, {"failed"})
    simulator.clear_faults()
    simulator.inject(Fault(reset=True, when="after_applying"), on="delete")
    assert (await erase(api, vendor))["complete"]
    assert simulator.files(PARENTS[vendor]) == []


async def test_a_delete_that_was_not_confirmed_gets_its_event_from_the_repeat(start_one, hh):
    api = await start_one("hh", events={})
    for file in hh.files("portfolio"):
        hh.remove_file(file)
    hh.add_file("portfolio", "a.png", sample_png())
    reader = await reader_at_end(api, "hh")
    async with held_back(hh, "delete", erase(api, "hh")) as erasure:
        hh.inject(OUTAGE, on="list")
    assert (list(results(await erasure).values()), await reader.rest()) == (["failed"], [])
    hh.clear_faults()
    for expected in (["attachment.deleted"], []):
        assert (await erase(api, "hh"))["complete"]
        assert [event["type"] for event in await reader.rest()] == expected


async def test_a_private_upload_outlasts_an_erasure_that_meets_its_placeholder(start_one, bullhorn):
    api = await start_one("bullhorn")
    bullhorn.add_parent(PARENT)
    upload = api.add("bullhorn", PARENT, "late.pdf", b"%PDF", private=True)
    async with held_back(bullhorn, "update", upload) as uploading:
        receipt = await erase(api)
    assert (receipt["complete"], receipt["files"]) == (True, [])
    late = await uploading
    assert await api.items("bullhorn", PARENT) == [late]


async def test_a_listing_that_fails_is_no_empty_parent(start_one, bullhorn, cv):
    api = await start_one("bullhorn")
    bullhorn.inject(OUTAGE, on="list")
    problem(await request(api), 502, "vendor_error")


@pytest.mark.parametrize("view_status", [200, 404])
async def test_a_folder_is_emptied_with_its_links_and_newest_files(start_one, fourhse, view_status):
    api = await start_one("4hse", events={})
    fourhse.switches.index_lag, fourhse.switches.folder_view_status = 3600, view_status
    fourhse.add_file(f"{FOLDER}old/", "a.pdf", b"%PDF")
    new = await api.add("4hse", f"{FOLDER}new/deep/", "b.pdf", b"%PDF")
    ok(await api.put(path_of(new, f"/links/{fourhse.add_entity()}")), 204)
    reader = await reader_at_end(api, "4hse")
    for expected in (["deleted"] * 2, []):
        receipt = await erase(api, "4hse")
        assert (receipt["complete"], list(results(receipt).values())) == (True, expected)
        assert [each for each in fourhse.folders() if each.startswith(FOLDER)] == [FOLDER]
        assert await api.items("4hse", FOLDER, recursive=True) == []
    assert [event["type"] for event in await reader.rest()] == ["attachment.deleted"] * 5


@pytest.mark.parametrize("vendor", PARENTS)
async def test_other_writes_to_the_parent_wait(start_pair, vendors, vendor):
    one, other = await start_pair(vendor)
    simulator, parent = vendors[vendor], PARENTS[vendor]
    simulator.add_file(parent, "a.png", sample_png())
    neighbour = "photo" if vendor == "hh" else simulator.files()[0].parent
    async with held_back(simulator, "delete", erase(one, vendor)) as erasure:
        late = asyncio.ensure_future(other.add(vendor, parent, "late.png", sample_png()))
        await other.add(vendor, neighbour, "other.png", sample_png())
        assert await is_waiting(late)
    assert (await erasure)["complete"]
    late = await late
    assert [item["id"] for item in await other.items(vendor, parent)] == [late["id"]]


async def test_an_upload_that_waits_at_a_url_of_the_parent_stores_nothing(start_one, bullhorn, cv):
    api = await start_one("bullhorn", signing_key=SIGNING_KEY)
    url = await tus.make_url(api, parent=PARENT)
    async with held_back(bullhorn, "query", erase(api)) as erasure:
        sending = asyncio.ensure_future(tus.send(api, url))
        assert await is_waiting(sending)
    assert (await erasure)["complete"]
    assert (await sending).status_code in (403, 409)  # 409 if it had its receipt already
    problem(await tus.send(api, url), 403, "forbidden")
    assert bullhorn.files(PARENT) == []


async def test_a_repeat_after_a_crash_finishes_and_emits_the_deletes(
    start_processes, start_one, fourhse, redis_server, tmp_path
):
    settings = {"events": {}, "redis_url": redis_server.url}
    [doomed] = await start_processes(1, {"4hse": fourhse}, **settings)
    api = await start_one("4hse", **settings)
    name = SECRET.decode()
    files = [await api.add("4hse", FOLDER, f"{name}{n}.pdf", SECRET) for n in range(6)]
    reader = await reader_at_end(api, "4hse")
    fourhse.inject(Fault(hang=True, when="after_applying"), on="delete", times=4)
    erasure = asyncio.ensure_future(request(doomed.client, "4hse"))
    await eventually(lambda: len(fourhse.files(FOLDER)) == 2)
    await doomed.kill()
    await asyncio.gather(erasure, return_exceptions=True)
    assert (await erase(api, "4hse"))["complete"]
    deleted = [event["data"]["attachment_id"] for event in await reader.rest()]
    assert sorted(deleted) == sorted(file["id"] for file in files)
    assert find_traces(SECRET, tmp_path, fourhse, redis_server) == []


async def test_the_feed_keeps_what_is_written_during_two_erasures(start_pair, bullhorn):
    one, other = await start_pair("bullhorn", events={})
    reader, parents = await reader_at_end(one, "bullhorn"), [PARENT, "Candidate/13"]
    for parent in parents:
        bullhorn.add_parent(parent)
        for _ in range(3):  # enough for several batches of the copy
            file = await one.add("bullhorn", parent, "a.pdf", b"%PDF")
            ok(await one.patch(path_of(file), json={"description": "secret" * 70_000}))
    erasures = asyncio.gather(erase(one, parent=parents[0]), erase(other, parent=parents[1]))
    added = []
    while not erasures.done():
        added.append(await other.add("bullhorn", "JobOrder/123", "job.pdf", b"%PDF"))
    assert [receipt["complete"] for receipt in await erasures] == [True, True]
    events = await reader.rest()
    assert "secret" not in repr(events)
    assert [
        e["data"]["attachment"] for e in events if e["data"]["parent"] == "JobOrder/123"
    ] == added
    assert len(events) == 18 + len(added)


async def test_connections_lose_only_what_is_the_same_file(
    start_gateway, bullhorn, cv, tmp_path, store
):
    async with type(bullhorn)(tmp_path / "second") as second:
        second.seed()
        second.add_file(PARENT, "first.pdf", b"%PDF")  # so that its ids are those of the other
        connections = {"bullhorn": bullhorn, "alias": bullhorn, "second": second}
        api = await start_gateway(connections, events={}, signing_key=SIGNING_KEY, **store)
        key, urls = {"Idempotency-Key": "k"}, {}
        for name in ("alias", "second"):
            await api.add(name, PARENT, "keyed.pdf", b"%PDF", key)
            urls[name] = ok(
                await api.post(f"/v1/connections/{name}/upload-urls", json={"parent": PARENT})
            )["url"]
            ok(await tus.send(api, urls[name]), 201)
        assert (await erase(api))["complete"]
        problem(await api.upload("alias", PARENT, "keyed.pdf", b"%PDF", key), 410, "erased")
        problem(await tus.send(api, urls["alias"]), 403, "forbidden")
        assert "keyed.pdf" not in repr(await Reader(api, "alias").rest())
        await api.add("second", PARENT, "keyed.pdf", b"%PDF", key)
        ok(await tus.send(api, urls["second"]), 201)
        assert "keyed.pdf" in repr(await Reader(api, "second").rest())
        assert len(second.files(PARENT)) == 3


async def test_an_applicant_erases_only_their_own_images(start_gateway, hh, store):
    table = {k: v for k, v in hh.connection_settings().items() if not k.endswith("_token")}
    api = await start_gateway({"hh": table | {"auth": "caller"}}, signing_key=SIGNING_KEY, **store)
    anna, ben = ({"X-Vendor-Token": hh.add_applicant(), "Idempotency-Key": "k"} for _ in "12")
    images = [await api.add("hh", "portfolio", None, sample_png(), each) for each in (anna, ben)]
    url = await tus.make_url(api, "hh", {"X-Vendor-Token": ben["X-Vendor-Token"]})
    receipt = await erase(api, "hh", headers=anna | {"Idempotency-Key": "erasure"})
    assert results(receipt) == {images[0]["id"]: "deleted"}
    problem(await api.upload("hh", "portfolio", None, sample_png(), anna), 410, "erased")
    assert await api.add("hh", "portfolio", None, sample_png(), ben) == images[1]
    ok(await tus.send(api, url, sample_png(), "a.png"), 201)


async def test_with_the_earlier_acl_all_else_works_and_the_receipt_says_what_is_left(
    start_one, bullhorn, cv, redis_server
):
    user = documented_user(redis_server, changes=("-scan", "-rename"))
    api = await start_one("bullhorn", events={}, redis_url=redis_server.url, **user)
    await api.add("bullhorn", PARENT, "new.pdf", b"%PDF")
    assert "RENAME, SCAN" in (await erase(api, dry_run=True))["remains"][0]
    receipt = await erase(api)
    assert (receipt["complete"], list(results(receipt).values())) == (False, ["overwritten"] * 2)
    assert "RENAME, SCAN" in receipt["remains"][0]
    assert ok(await api.get("/readyz"))["redis"] == "up"
    documented_user(redis_server)
    assert (await erase(api))["complete"]


async def test_the_records_of_the_previous_release_are_erased_while_it_runs(
    start_processes, start_one, bullhorn, previous_source, redis_server, tmp_path
):
    bullhorn.add_parent(PARENT)
    settings = {
        "events": {},
        "redis_url": redis_server.url,
        "signing_key": SIGNING_KEY,
        "upload_dir": str(tmp_path / "uploads"),
    }
    [previous] = await start_processes(
        1, {"bullhorn": bullhorn}, source=previous_source, **settings
    )
    old, api, name = (
        previous.client,
        await start_one("bullhorn", **settings),
        f"{SECRET.decode()}.pdf",
    )
    reader, key = await reader_at_end(old, "bullhorn"), {"Idempotency-Key": "k"}
    await old.add("bullhorn", PARENT, name, SECRET, key)
    url = await tus.make_url(old, parent=PARENT)
    ok(await tus.send(old, url, name=name), 201)
    path = await tus.begin(old, parent=PARENT, filename=name)
    await old.items("bullhorn", PARENT)
    assert (await erase(api))["complete"]
    assert find_traces(SECRET, tmp_path, bullhorn, redis_server) == []
    for reply in (
        await old.upload("bullhorn", PARENT, name, SECRET, key),
        await tus.send(old, url, name=name),
        await tus.patch(old, path, 0, tus.DATA),
    ):
        assert not reply.is_success
    problem(await tus.send(api, url, name=name), 403, "forbidden")
    assert (bullhorn.files(PARENT), len(await reader.rest())) == ([], 4)


async def test_each_erasure_has_an_audit_line(start_processes, bullhorn, cv):
    clients = {"privacy": {"key": "privacy-key", "actions": ["erase"]}}
    [gateway] = await start_processes(1, {"bullhorn": bullhorn}, clients=clients)
    [file] = (await erase(gateway.client, headers={"X-On-Behalf-Of": "dpo"}))["files"]
    [line] = await eventually(lambda: gateway.events("request"))
    expected = {
        "operation": "erase_parent",
        "caller": "privacy",
        "on_behalf_of": "dpo",
        "parents": [file["id"].split(".")[1]],
        "attachments": [file["id"]],
        "dry_run": False,
        "complete": True,
    }
    assert {name: line.get(name) for name in expected} == expected
    assert SECRET not in gateway.output.read_bytes()


async def test_a_webhook_that_was_down_gets_no_erased_metadata(start_one, bullhorn):
    async with Hook() as hook:
        hook.status = 503
        api = await start_one("bullhorn", events={}, webhooks={"indexer": hook.settings()})
        bullhorn.add_parent(PARENT)
        for _ in range(2):
            await api.add("bullhorn", PARENT, f"{SECRET.decode()}.pdf", b"%PDF")
        await eventually(lambda: hook.requests)
        assert (await erase(api))["complete"]
        refused = len(hook.requests)
        await eventually(lambda: len(hook.requests) > refused)  # none is under way any more
        hook.status = 204
        events = await hook.take(4)
    assert summary(events) == [("created", "")] * 2 + [("deleted", None)] * 2


async def test_a_slow_list_leaves_nothing_in_the_cache(
    start_one, bullhorn, cv, redis_server, tmp_path
):
    api = await start_one("bullhorn", redis_url=redis_server.url)
    async with held_back(bullhorn, "list", api.items("bullhorn", PARENT)) as slow:
        assert (await erase(api))["complete"]
    assert len(await slow) == 1
    assert find_traces(SECRET, tmp_path, bullhorn, redis_server) == []


async def test_the_watch_forgets_the_files_before_its_next_poll(start_one, fourhse, tmp_path):
    fourhse.add_file(FOLDER, f"{SECRET.decode()}.pdf", b"%PDF")
    api = await start_one("4hse", {"watch": [FOLDER], "watch_interval": 3600}, events={})
    await eventually(
        lambda: any("watch" in each for each in find_traces(SECRET, tmp_path, fourhse))
    )
    assert (await erase(api, "4hse"))["complete"]
    assert find_traces(SECRET, tmp_path, fourhse) == []
