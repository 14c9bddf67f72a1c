"""The adapter's listing and its probe, as the service and `check` use them."""

import asyncio
from contextlib import AsyncExitStack

import pytest

from adapters.errors import GatewayError, VendorMisbehaved, VendorRejected
from adapters.model import Search
from gateway.sandbox import Fault
from gateway.settings.file import parse_settings
from gateway.wiring import open_gateway
from tests.adapters.support import calls_to, case_id, set_switches
from tests.support.gateways import settings_for
from tests.support.waiting import eventually

ALL = "ClientContact/*"


@pytest.fixture
async def open_adapter(tmp_path, sim):
    async with AsyncExitStack() as stack:

        async def start(**own):
            settings = parse_settings(
                settings_for(tmp_path, {"c": sim.connection_settings() | own})
            )
            gateway = await stack.enter_async_context(open_gateway(settings, {}, background=False))
            return gateway.connections["c"].adapter

        yield start


@pytest.fixture
async def adapter(open_adapter):
    return await open_adapter()


async def scan(adapter, *parents, start=(), **filters):
    return [row async for row in adapter.scan(Search(parents=parents, **filters), start, 500)]


def add_files(sim, count, parents=3):
    return [sim.add_file(f"ClientContact/{n % parents + 1}", f"{n}", b"") for n in range(count)]


def row_locations(rows):
    return [(row.attachment.parent, row.attachment.name) for row in rows]


def file_locations(files):
    return [(file.parent, file.name) for file in files]


async def test_wildcards_have_one_spelling(adapter):
    assert adapter.parse_wildcard("/clientcontact/*") == ALL
    for text in ("Candidate/1", "Lead/*", "*", "*/*", "Candidate/1/*"):
        assert adapter.parse_wildcard(text) is None


@pytest.mark.parametrize("switches", [{}, {"max_count": 10}, {"report_total": True}], ids=case_id)
async def test_a_wildcard_lists_its_type_by_rising_id_from_any_row(sim, adapter, switches):
    set_switches(sim, **switches)
    assert await adapter.highest_number(ALL) == 0
    files = add_files(sim, 25)
    sim.remove_file(files.pop(3))
    rows = await scan(adapter, ALL)
    assert row_locations(rows) == file_locations(files)
    assert row_locations(await scan(adapter, ALL, start=rows[5].position)) == file_locations(
        files[5:]
    )
    later = [row async for row in adapter.scan_after(ALL, int(files[5].vendor_id))]
    assert row_locations(later) == file_locations(files[6:])
    assert await adapter.highest_number(ALL) == int(files[-1].vendor_id)


async def test_a_delete_between_two_calls_hides_no_other_file(sim, adapter):
    set_switches(sim, max_count=10)
    files, rows = add_files(sim, 25), []
    async for row in adapter.scan(Search(parents=(ALL,)), (), 500):
        rows.append(row)
        sim.remove_file(files[len(rows) - 1])
    assert row_locations(rows) == file_locations(files)


async def test_bullhorn_applies_the_date(sim, adapter):
    sim.add_file("ClientContact/1", "old", b"", dateAdded=1530815115000)
    new = sim.add_file("ClientContact/1", "new", b"", dateAdded=1530815115888)
    rows = await scan(adapter, ALL, created_after="2018-07-05T18:25:15.887Z")
    assert row_locations(rows) == file_locations([new])


async def test_a_hidden_row_shows_up_late(sim, adapter):
    files = add_files(sim, 3)
    sim.hide_file(files[1])
    assert row_locations(await scan(adapter, ALL)) == file_locations(files[::2])
    sim.show_file(files[1])
    assert row_locations(await scan(adapter, ALL)) == file_locations(files)


async def test_a_query_that_is_missing_or_out_of_order_is_an_error(sim, adapter):
    sim.inject(Fault(status=200, body={"data": [{"id": 2}, {"id": 1}]}), on="query")
    with pytest.raises(VendorMisbehaved):
        await scan(adapter, ALL)
    set_switches(sim, missing_routes=("query",))
    with pytest.raises(VendorRejected):
        await scan(adapter, ALL)


@pytest.mark.parametrize(("parent", "second"), [("ClientContact/1", 18), (ALL, 19)])
async def test_the_row_before_each_further_call_is_marked(sim, adapter, parent, second):
    set_switches(sim, max_count=10)
    add_files(sim, 25, parents=1)
    rows = await scan(adapter, parent)
    assert [index for index, row in enumerate(rows) if row.ends_reply] == [9, second]


async def test_a_hundred_files_cost_two_calls_for_a_reader_that_stops_and_resumes(sim, adapter):
    add_files(sim, 100, parents=1)
    rows = adapter.scan(Search(parents=("ClientContact/1",)), (), 500)
    last = [await anext(rows) for _ in range(100)][-1]
    await rows.aclose()
    [again] = await scan(adapter, "ClientContact/1", start=last.position)
    assert (last.ends_reply, again.ends_reply, sim.count("list")) == (True, False, 2)


@pytest.mark.parametrize(
    ("work", "operations"),
    [
        (lambda adapter: scan(adapter, "Candidate/123", "JobOrder/123"), {"list"}),
        (lambda adapter: adapter.limits("Candidate/123"), {"entity", "meta"}),
    ],
    ids=["types", "limits"],
)
async def test_independent_calls_run_side_by_side(sim, adapter, work, operations):
    release = asyncio.Event()
    held = sim.inject(Fault(hold=release), on=operations, times=None)
    running = asyncio.ensure_future(work(adapter))
    await eventually(lambda: held.hits == 2)
    release.set()
    assert await running


async def test_the_probe_makes_the_reads_of_the_service(sim, open_adapter):
    adapter = await open_adapter(extra_fields=["isOpen", "owner"])
    assert "listed and read Candidate files" in await adapter.probe()
    for operation in ("list", "get"):
        assert "isOpen" in calls_to(sim, operation)[0].query["fields"]


@pytest.mark.parametrize(
    "switches",
    [
        {},
        {"unknown_field_status": 404},
        {"unknown_field_status": 500},
        {"missing_routes": ("query",)},
        {"missing_routes": ("query", "list")},
    ],
    ids=case_id,
)
async def test_the_probe_names_a_field_that_would_fail_every_read(sim, open_adapter, switches):
    set_switches(sim, **switches)
    adapter = await open_adapter(extra_fields=["isOpen", "dateLastModified"])
    with pytest.raises(GatewayError, match=r"`dateLastModified`.*`extra_fields`"):
        await adapter.probe()


async def test_the_probe_does_without_query_but_not_without_files(sim, adapter):
    set_switches(sim, missing_routes=("query",))
    assert "signed in" in await adapter.probe()
    sim.inject(Fault(status=403), on={"list", "unknown"}, times=None)
    with pytest.raises(GatewayError, match="denies"):
        await adapter.probe()


async def test_the_probe_tries_a_search(sim, adapter):
    assert (await adapter.probe()).endswith("searched for a candidate")
    set_switches(sim, parsed_resume_file="refused")
    assert "names no primary CV" in await adapter.probe()
    set_switches(sim, missing_routes=("search",))
    assert "cannot find parents" in await adapter.probe()
