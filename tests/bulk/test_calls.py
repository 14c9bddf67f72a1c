"""What the commands cost in vendor calls. `make bench` counts the same for 3,000 files."""

import asyncio

import pytest

from gateway.cli.bulk import client
from gateway.sandbox import Fault
from tests.bulk.support import add_cvs, api_calls, bag_files, candidates, report_rows, vendor_files

ALL = ("export", "bullhorn", "Candidate/*", "--to")


@pytest.fixture
async def new(empty_account):
    return await empty_account("bullhorn", "Candidate/123", *candidates(60))


@pytest.fixture
async def api(start_gateway, bullhorn, new):
    return await start_gateway({"bullhorn": bullhorn, "new": new})


@pytest.fixture
def restore(api, run, bag):
    return lambda *more, code=0: run(api, "import", "new", "--from", bag, *more, code=code)


async def test_a_call_a_file_in_each_direction(api, run, bag, bullhorn, new, restore, monkeypatch):
    monkeypatch.setattr(client, "PAGE_SIZE", 59)  # two pages, with the same parents on both
    add_cvs(bullhorn, 107, 55)
    estimate = await run(api, *ALL, bag, "--dry-run")
    assert not bag.exists()
    assert "110 files" in estimate.out
    assert "about 114 vendor calls" in estimate.out
    bullhorn.calls.clear()

    assert "with 114 vendor calls" in (await run(api, *ALL, bag)).out
    assert (api_calls(bullhorn), bullhorn.calls.count("download")) == (114, 110)
    bullhorn.calls.clear()
    assert "110 unchanged" in (await run(api, *ALL, bag)).out
    assert api_calls(bullhorn) == bullhorn.calls.count("query") == 2

    assert "with about 114 vendor calls" in (await restore("--dry-run")).out
    assert vendor_files(new) == []
    new.calls.clear()
    await restore()
    assert vendor_files(new) == vendor_files(bullhorn, "Candidate/")
    assert new.calls.count("upload") == 110
    assert api_calls(new) <= 110 * 1.1


async def test_an_export_lists_again_when_a_write_voids_the_cache(api, run, bag, bullhorn):
    add_cvs(bullhorn, 40, 20)
    release = asyncio.Event()
    slow = bullhorn.inject(Fault(hold=release), on="download")
    exporting = asyncio.create_task(run(api, *ALL, bag, "--jobs", 1))
    await slow.reached.wait()
    await api.add("bullhorn", "JobOrder/123", "other.txt", b"other")
    bullhorn.calls.clear()
    release.set()
    await exporting
    assert api_calls(bullhorn) <= 42 + 3


async def test_exports_with_max_calls_get_to_the_end(api, run, bag, bullhorn):
    add_cvs(bullhorn, 17, 5)
    for code in (3, 3, 0):
        bullhorn.calls.clear()
        await run(api, *ALL, bag, "--max-calls", 9, code=code)
        assert api_calls(bullhorn) == 9 or code == 0
        assert bag_files(bag)
    assert bag_files(bag) == vendor_files(bullhorn, "Candidate/")


async def test_imports_with_max_calls_get_to_the_end(
    api, run, bag, tmp_path, bullhorn, new, restore
):
    add_cvs(bullhorn, 6, 1)
    await run(api, *ALL, bag)
    for count in (4, 8):
        new.calls.clear()
        await restore("--max-calls", 5, "--report", tmp_path / "done.csv", code=3)
        assert (api_calls(new), len(vendor_files(new))) == (5, count)
        assert len(report_rows(tmp_path / "done.csv")) == 9
    await restore("--max-calls", 5)
    assert vendor_files(new) == vendor_files(bullhorn, "Candidate/")
    assert not list((tmp_path / "home").rglob("*.files"))


async def test_a_clients_own_budget_is_shown_and_stops_an_export(start_one, run, bag, bullhorn):
    add_cvs(bullhorn, 30, 5)
    clients = {"backup": {"monthly_calls": {"bullhorn": 10}}}
    api = await start_one("bullhorn", local_client="backup", clients=clients)
    assert "8 calls left of 10" in (await run(api, *ALL, bag, "--dry-run")).out
    assert "client backup" in (await run(api, *ALL, bag, "--jobs", 1, code=3)).err
    assert api_calls(bullhorn) == 10


async def test_the_budget_stops_an_export_before_others(start_one, run, bag, bullhorn):
    add_cvs(bullhorn, 30, 5)
    api = await start_one("bullhorn", {"monthly_calls": 20})
    assert "18 calls left of 20" in (await run(api, *ALL, bag, "--dry-run")).out
    done = await run(api, *ALL, bag, "--jobs", 1, code=3)
    assert "`monthly_calls`" in done.err
    assert api_calls(bullhorn) == 18
    assert bag_files(bag)
    assert await api.items("bullhorn", "JobOrder/123")


async def test_a_vendor_that_is_down_stops_the_run(api, run, bag, bullhorn, monkeypatch):
    monkeypatch.setattr(client, "_ATTEMPTS", 1)
    add_cvs(bullhorn, 100, 5)
    bullhorn.inject(Fault(), on="query", times=2)
    bullhorn.inject(Fault(status=503), on={"query", "download"}, times=None)
    assert "Every request fails" in (await run(api, *ALL, bag, "--jobs", 20, code=1)).err
    assert len({call.raw_path for call in bullhorn.calls}) < 80
