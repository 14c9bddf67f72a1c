"""Changes made at the vendor."""

import asyncio

import pytest

from gateway.events.watch.targets import WildcardTarget
from gateway.sandbox.base.faults import Fault
from gateway.sandbox.samples import sample_png
from tests.events.support import CANDIDATE, PROJECT, Reader, first_polls, polls, summary, watching
from tests.support.client import ok, path_of
from tests.support.gateways import gateway_in_process, settings_for
from tests.support.relay import Relay
from tests.support.waiting import eventually

PARENTS = {"bullhorn": CANDIDATE, "hh": "portfolio", "4hse": PROJECT}
PNG = sample_png(8, 8, 1)
AFTER_UPLOAD = {"bullhorn": [], "4hse": [], "hh": ["vendor"]}  # the end of processing


def sources(events):
    return [event["data"]["source"] for event in events]


@pytest.fixture
def start_watch(start_one):
    """A gateway whose first polls are over, and a reader of its feed."""

    async def start(vendor, *entries, own=None, **settings):
        api = await start_one(vendor, watching(*entries) | (own or {}), events={}, **settings)
        await first_polls(api, len(entries))
        return api, Reader(api, vendor)

    return start


@pytest.mark.parametrize("vendor", PARENTS)
async def test_additions_and_removals_are_found_and_clear_the_cache(
    start_watch, vendors, vendor, store
):
    parent = PARENTS[vendor]
    api, reader = await start_watch(vendor, parent, **store)
    before = await api.items(vendor, parent)

    file = vendors[vendor].add_file(parent, "new.png", PNG)
    [created] = await reader.take(1)
    [listed] = [each for each in await api.items(vendor, parent) if each not in before]
    vendors[vendor].remove_file(file)
    [deleted] = await reader.take(1)

    assert (created["type"], deleted["type"]) == ("attachment.created", "attachment.deleted")
    assert created["data"]["attachment"] == listed
    assert deleted["data"] == created["data"] | {"attachment": None}
    assert (created["data"]["source"], created["data"]["client"]) == ("vendor", None)
    assert await api.items(vendor, parent) == before
    await polls(api)
    assert await reader.rest() == []


async def test_a_watched_folder_includes_all_below_it(start_watch, fourhse):
    _, reader = await start_watch("4hse", PROJECT)
    fourhse.add_file("/projects/demo-2/", "elsewhere.txt", b"x")
    fourhse.add_file(f"{PROJECT}offices/Milano/", "planimetria.png", b"another size")
    assert summary(await reader.take(1)) == [("updated", "planimetria.png")]


async def test_only_changes_to_an_attachments_own_fields_count(start_watch, bullhorn):
    api, reader = await start_watch("bullhorn", CANDIDATE)
    first, second, *_ = bullhorn.files(CANDIDATE)
    first.fields["distribution"] = "other"
    second.fields["description"] = "Read by Omar"
    await polls(api)
    assert summary(await reader.rest()) == [("updated", second.name)]


@pytest.mark.parametrize(
    ("vendor", "entries"),
    [*((v, [p]) for v, p in PARENTS.items()), ("bullhorn", ["Candidate/*", CANDIDATE])],
)
async def test_the_gateways_writes_are_not_announced_again(start_watch, vendor, entries):
    api, reader = await start_watch(vendor, *entries)
    parent = f"{PROJECT}made/on/the/way/" if vendor == "4hse" else PARENTS[vendor]
    change = {"name": "b.png"} if vendor == "4hse" else {"description": "new"}
    count = 2 * len(entries)

    file = await api.add(vendor, parent, "a.png", PNG)
    await polls(api, count=count)
    file = ok(await api.patch(path_of(file), json=change))
    await polls(api, count=count)
    ok(await api.delete(path_of(file)), 204)
    await polls(api, count=count)

    assert sources(await reader.rest()) == ["gateway", *AFTER_UPLOAD[vendor], "gateway", "gateway"]


@pytest.mark.parametrize(
    ("vendor", "entry", "parent", "listing"),
    [
        ("bullhorn", "Candidate/*", CANDIDATE, "query"),
        ("hh", "portfolio", "portfolio", "list"),
        ("4hse", PROJECT, f"{PROJECT}new/", "list"),
    ],
)
async def test_an_upload_that_a_poll_sees_first_is_announced_once(
    start_watch, start_one, vendors, redis_server, vendor, entry, parent, listing
):
    watcher, reader = await start_watch(vendor, entry, redis_url=redis_server.url)
    writer = await start_one(vendor, events={}, redis_url=redis_server.url)
    vendors["4hse"].switches.missing_parent = "create"
    release = asyncio.Event()
    held = vendors[vendor].inject(Fault(hold=release), on="upload")
    upload = asyncio.create_task(writer.add(vendor, parent, "a.png", PNG))
    await held.reached.wait()
    await vendors[vendor].inject(Fault(), on=listing).reached.wait()
    [locks] = redis_server.client.keys("*:turns1")
    await eventually(lambda: redis_server.client.hlen(locks) > 2, what="the watch to queue up")
    release.set()
    await upload
    await polls(watcher)

    assert sources(await reader.rest()) == ["gateway", *AFTER_UPLOAD[vendor]]


async def test_a_listing_from_before_a_delete_revives_nothing(start_watch, bullhorn):
    api, reader = await start_watch("bullhorn", CANDIDATE)
    file = await api.add("bullhorn", CANDIDATE, "a.txt", b"x")
    release = asyncio.Event()
    await bullhorn.inject(Fault(hold=release), on="list").reached.wait()
    ok(await api.delete(path_of(file)), 204)
    release.set()
    await polls(api)
    assert summary(await reader.rest()) == [("created", "a.txt"), ("deleted", None)]


async def test_a_wildcard_finds_additions_by_queries_alone_even_late_ones(start_watch, bullhorn):
    late_from_the_start = bullhorn.add_file("Candidate/6", "later.txt", b"x")
    bullhorn.hide_file(late_from_the_start)
    bullhorn.add_file("Candidate/6", "old.txt", b"x")
    api, reader = await start_watch("bullhorn", "candidate/*")
    bullhorn.calls.clear()
    late = bullhorn.add_file("Candidate/7", "late.txt", b"x")
    bullhorn.hide_file(late)
    bullhorn.add_file("Candidate/8", "prompt.txt", b"x")
    bullhorn.add_file("JobOrder/123", "elsewhere.txt", b"x")
    assert summary(await reader.take(1)) == [("created", "prompt.txt")]
    await polls(api)
    bullhorn.show_file(late_from_the_start)
    bullhorn.show_file(late)

    assert summary(await reader.take(2)) == [("created", "later.txt"), ("created", "late.txt")]
    assert {call.operation for call in bullhorn.calls} == {"query"}


async def test_what_a_first_poll_takes_in_silence_is_in_the_next_list(start_one, bullhorn, store):
    bullhorn.inject(Fault(status=403), on="query", times=None)
    api = await start_one("bullhorn", watching("Candidate/*"), events={}, **store)
    await api.items("bullhorn", CANDIDATE)
    bullhorn.add_file(CANDIDATE, "early.txt", b"x")
    bullhorn.clear_faults()
    await polls(api)

    assert await Reader(api, "bullhorn").rest() == []
    assert "early.txt" in [item["name"] for item in await api.items("bullhorn", CANDIDATE)]


@pytest.mark.parametrize("vendor", PARENTS)
@pytest.mark.parametrize("fault", [Fault(status=404), Fault(status=403), Fault(html=True)])
async def test_an_outage_is_no_delete(start_watch, vendors, vendor, fault):
    vendors[vendor].add_file(PARENTS[vendor], "a.png", PNG)
    api, reader = await start_watch(vendor, PARENTS[vendor])
    vendors[vendor].inject(fault, times=None)
    await polls(api, result="failed")
    vendors[vendor].clear_faults()
    await polls(api)
    assert await reader.rest() == []


@pytest.mark.parametrize(("vendor", "empty"), [("4hse", []), ("bullhorn", {"data": []})])
async def test_a_partial_listing_is_no_delete(start_watch, vendors, vendor, empty):
    api, reader = await start_watch(vendor, PARENTS[vendor])
    vendors[vendor].inject(Fault(status=200, body=empty), on="list", times=None)
    await polls(api, count=3)
    vendors[vendor].clear_faults()
    await polls(api)
    assert await reader.rest() == []


async def test_a_folder_that_holds_a_file_is_not_gone(start_watch, fourhse):
    fourhse.switches.folder_view_status = 404
    api, reader = await start_watch("4hse", PROJECT)
    fourhse.inject(Fault(status=200, body=[]), on="list", times=None)
    await polls(api, count=3)
    fourhse.clear_faults()
    assert await reader.rest() == []


async def test_a_row_that_a_delete_shifts_out_of_sight_is_no_delete(start_watch, fourhse):
    fourhse.switches.max_per_page = 5
    files = [fourhse.add_file("/shift/", f"{number:02}.txt", b"x") for number in range(12)]
    api, reader = await start_watch("4hse", "/shift/")
    for file in files[:3]:
        release = asyncio.Event()
        await fourhse.inject(Fault(hold=release), on="list").reached.wait()
        fourhse.remove_file(file)
        release.set()
    await polls(api)
    assert summary(await reader.rest()) == [("deleted", None)] * 3


async def test_a_lagging_index_announces_nothing_false(start_watch, fourhse):
    api, reader = await start_watch("4hse", PROJECT)
    fourhse.switches.index_lag = 600
    old, *_ = [each for each in await api.items("4hse", PROJECT) if each["kind"] == "file"]
    await api.add("4hse", PROJECT, "a.txt", b"x")
    ok(await api.delete(path_of(old)), 204)
    await polls(api)
    assert summary(await reader.rest()) == [("created", "a.txt"), ("deleted", None)]


async def test_a_watched_folder_may_come_and_go(start_watch, fourhse):
    fourhse.switches.missing_folder_is_404 = True
    _, reader = await start_watch("4hse", "/inbox/")
    fourhse.add_file("/inbox/", "a.txt", b"x")
    assert summary(await reader.take(1)) == [("created", "a.txt")]


async def test_a_folder_deleted_at_the_vendor_goes_after_what_it_held(
    start_watch, start_one, fourhse
):
    fourhse.add_file("/top/middle/bottom/", "a.txt", b"x")
    api, reader = await start_watch("4hse", "/top/")
    held = await api.items("4hse", "/top/", recursive=True)
    stranger = await start_one("4hse")
    ok(await stranger.delete(path_of(held[0]), params={"recursive": True}), 204)

    events = await reader.take(3)

    assert [event["data"]["attachment_id"] for event in events] == [a["id"] for a in held[::-1]]


async def test_a_restart_misses_nothing_and_new_settings_misfire_nothing(tmp_path, bullhorn, store):
    def gateway(*entries, **own):
        connection = bullhorn.connection_settings() | watching(*entries) | own
        return gateway_in_process(settings_for(tmp_path, {"ats": connection}, events={}, **store))

    async with gateway(CANDIDATE, "Placement/123") as api:
        await polls(api)
        await api.add("ats", CANDIDATE, "ours.txt", b"x")
    bullhorn.add_file(CANDIDATE, "theirs.txt", b"x")
    async with gateway("Candidate/*", CANDIDATE, "JobOrder/123") as api:
        await polls(api, count=6)
        reader = Reader(api, "ats")
        assert summary(await reader.rest()) == [("created", "ours.txt"), ("created", "theirs.txt")]
    bullhorn.add_file("Placement/123", "unwatched.txt", b"x")
    async with gateway("Placement/123") as reader.api:
        await polls(reader.api)
        assert await reader.rest() == []


async def test_another_account_starts_with_a_first_poll(tmp_path, hh):
    def gateway(connection):
        connections = {"hh": connection | watching("portfolio")}
        return gateway_in_process(settings_for(tmp_path, connections, events={}))

    hh.add_file("portfolio", "a.png", PNG)
    async with gateway(hh.connection_settings()) as api:
        await polls(api)
    async with type(hh)(tmp_path / "other") as other, gateway(other.connection_settings()) as api:
        await polls(api)
        assert await Reader(api, "hh").rest() == []


async def test_one_replica_watches_and_another_takes_over(
    start_processes, start_gateway, bullhorn, redis_server
):
    connections = {"ats": bullhorn.connection_settings() | watching("Candidate/*")}
    settings = {"events": {}, "redis_url": redis_server.url}
    [first] = await start_processes(1, connections, **settings)
    await polls(first.client)
    second = await start_gateway(connections, **settings)
    reader = Reader(second, "ats")
    bullhorn.add_file(CANDIDATE, "a.txt", b"x")
    assert summary(await reader.take(1)) == [("created", "a.txt")]
    assert await second.metric("watch_looks_total") == 0

    await first.kill()
    bullhorn.add_file(CANDIDATE, "b.txt", b"x")

    await polls(second)
    assert summary(await reader.rest()) == [("created", "b.txt")]


async def test_a_watch_takes_half_of_the_rate_limit(start_watch, fourhse):
    fourhse.switches.max_per_page = 2
    api, _ = await start_watch("4hse", PROJECT, own={"rate_limit": 20, "watch_interval": 0.001})
    fourhse.calls.clear()
    await polls(api, count=4)
    times = [call.time for call in fourhse.calls]
    assert (len(times) - 1) / (times[-1] - times[0]) < 14


async def test_a_watch_leaves_the_end_of_the_budget_to_callers(start_watch):
    api, _ = await start_watch("bullhorn", "Candidate/*", own={"monthly_calls": 30})
    await polls(api, result="skipped")
    assert await api.items("bullhorn", CANDIDATE)


async def test_a_round_of_first_polls_is_saved_once(start_watch, bullhorn, redis_server):
    parents = [f"Candidate/{number}" for number in range(1000, 1030)]
    for parent in parents:
        bullhorn.add_file(parent, "cv.txt", b"x")
    async with Relay(redis_server) as relay:
        await start_watch("bullhorn", *parents, own={"watch_interval": 600}, redis_url=relay.url)
    assert relay.requests.count(b"\xa7targets") == 1


async def test_a_long_interval_keeps_its_rhythm_when_the_replica_changes(
    tmp_path, start_one, bullhorn, redis_server
):
    own, settings = watching(CANDIDATE, interval=4), {"events": {}, "redis_url": redis_server.url}
    connections = {"bullhorn": bullhorn.connection_settings() | own}
    async with gateway_in_process(settings_for(tmp_path, connections, **settings)) as first:
        await first_polls(first)
        second = await start_one("bullhorn", own, **settings)
    bullhorn.add_file(CANDIDATE, "a.txt", b"x")

    assert summary(await Reader(second, "bullhorn").take(1)) == [("created", "a.txt")]
    earlier, later = (call.time for call in bullhorn.calls if call.operation == "list")
    assert later - earlier > 2


def test_a_wildcard_reads_a_row_again_for_a_quarter_of_an_hour():
    target = WildcardTarget("Candidate/*")
    target.start_below(1000)
    floors = []
    for minute, highest in ((0, 1000), (10, 1005), (20, 1005), (30, 1005), (40, 0)):
        target.advance(minute * 60, highest)
        floors.append(target.floor)
    assert floors == [900, 900, 1000, 1005, 1005]
    assert target.peaks == []
