"""The real commands, killed and cut off. `BULK_KILLS=100` makes these tests search for longer."""

import asyncio
import hashlib
import os
import random
import shlex
import shutil
import signal
import subprocess
from contextlib import asynccontextmanager

import pytest

from gateway.cli.bulk import client
from gateway.sandbox import Fault
from tests.bulk.support import add_cvs, bag_files, candidates, vendor_files
from tests.support.gateways import COMMAND, without_proxies
from tests.support.redis_server import free_port
from tests.support.waiting import eventually

KILLS = int(os.environ.get("BULK_KILLS", "2"))
FILES = 12 * KILLS
EXPORT = ("export", "bullhorn", "Candidate/*", "--to")


@asynccontextmanager
async def process(api, *arguments, before=()):
    line = [*before, *COMMAND, *map(str, arguments), "--url", str(api.base_url)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    child = await asyncio.create_subprocess_exec(*line, env=without_proxies(), **pipes)
    try:
        yield child
    finally:
        if child.returncode is None:
            child.kill()
        await child.wait()


async def kill_at_random(api, vendor, *arguments):
    """Soon after one of its first vendor calls, so that no kill is spent on Python's start."""
    moment = vendor.calls.count() + random.randint(1, 12)
    async with process(api, *arguments) as child:
        await eventually(lambda: vendor.calls.count() >= moment or child.returncode is not None, 60)
        await asyncio.sleep(random.random() / 50)
        assert child.returncode in (None, 0), await child.stdout.read()


@pytest.fixture
async def api(start_one):
    return await start_one("bullhorn")


@pytest.fixture
async def target(empty_account, api, run, bag, bullhorn):
    """An empty account, and a bag for it in which some files have twins."""
    add_cvs(bullhorn, FILES, 5)
    for data in (b"twin", b"twin", b"other"):
        bullhorn.add_file("Candidate/1000", "a.pdf", data)
    await run(api, *EXPORT, bag)
    return await empty_account("bullhorn", "Candidate/123", *candidates(5))


@pytest.mark.timeout(60 + 20 * KILLS)
async def test_an_export_that_is_killed_ends_whole(api, run, bag, bullhorn):
    add_cvs(bullhorn, FILES, 5, size=100_000)
    ever = set()
    for _ in range(KILLS):
        ever |= {file.sha256 for file in bullhorn.files()}
        await kill_at_random(api, bullhorn, *EXPORT, bag, "--prune")
        on_disk = [path.read_bytes() for path in bag.glob("data/*/*/*")]
        assert len(on_disk) == len(set(on_disk))
        assert {hashlib.sha256(data).hexdigest() for data in on_disk} <= ever
        bullhorn.remove_file(random.choice(bullhorn.files()))
    await run(api, *EXPORT, bag, "--prune")
    assert bag_files(bag) == vendor_files(bullhorn, "Candidate/")
    await run(api, "verify", bag, "--remote")


@pytest.mark.timeout(60 + 20 * KILLS)
async def test_an_import_that_is_killed_ends_whole(start_gateway, run, bag, bullhorn, target):
    api = await start_gateway({"new": target})
    target.switches.latency = 0.02
    for _ in range(KILLS):
        await kill_at_random(api, target, "import", "new", "--from", bag)
    await run(api, "import", "new", "--from", bag)
    assert vendor_files(target) == vendor_files(bullhorn, "Candidate/")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
async def test_an_interrupted_export_leaves_a_valid_bag_and_goes_on(
    api, run, bag, bullhorn, number
):
    bullhorn.inject(Fault(stall_after=10), on="download")
    async with process(api, *EXPORT, bag) as child:
        await eventually(lambda: len(list(bag.glob("data/*/*/*"))) == 2, 60)
        child.send_signal(number)
        output = (await child.communicate())[0].decode()
    assert child.returncode == 130
    assert "Run the same command again" in output
    assert "Traceback" not in output
    assert len(bag_files(bag)) == 2
    assert "1 new, 2 unchanged" in (await run(api, *EXPORT, bag)).out


async def test_a_gateway_that_restarts_and_forgets_its_keys(
    start_processes, run, bag, bullhorn, target
):
    [gateway] = await start_processes(1, {"new": target}, listen=f"127.0.0.1:{free_port()}")
    unanswered = target.inject(Fault(hang=True, when="after_applying"), on="upload", times=3)
    importing = asyncio.create_task(run(gateway.client, "import", "new", "--from", bag))
    await eventually(lambda: unanswered.hits == 3 and unanswered.reached.is_set())
    await gateway.kill()
    await gateway.start()
    await importing
    assert vendor_files(target) == vendor_files(bullhorn, "Candidate/")


async def test_a_gateway_that_stays_away_stops_the_run(
    start_processes, api, run, bag, bullhorn, monkeypatch
):
    monkeypatch.setitem(client.RETRY_SECONDS, "unreachable", 0)
    add_cvs(bullhorn, FILES, 5)
    [gateway] = await start_processes(1, {"bullhorn": bullhorn})
    stalled = bullhorn.inject(Fault(stall_after=10), on="download")
    exporting = asyncio.create_task(run(gateway.client, *EXPORT, bag, "--jobs", 1, code=1))
    await stalled.reached.wait()
    await gateway.kill()
    assert "cannot be reached" in (await exporting).err
    await run(api, *EXPORT, bag)
    assert bag_files(bag) == vendor_files(bullhorn, "Candidate/")


async def test_a_full_disk(api, bag, bullhorn, tmp_path):
    private_mounts = ["unshare", "--map-root-user", "--mount"]
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = f"mount -t tmpfs -o size=300k none {shlex.quote(str(disk))}"
    if (
        not shutil.which("unshare")
        or subprocess.run([*private_mounts, "sh", "-c", mount]).returncode
    ):
        pytest.skip("needs a file system of its own")
    add_cvs(bullhorn, 60, 5, size=20_000)
    script = f"""
        {mount}; cd {shlex.quote(str(disk))}
        "$@"; echo "first: $?"
        mount -o remount,size=10m none .
        "$@"; echo "second: $?"
        cp -a bag {shlex.quote(str(bag))}
    """
    shell = [*private_mounts, "env", f"PYTHONPATH={os.getcwd()}", "sh", "-c", script, "sh"]  # noqa: PTH109
    async with process(api, *EXPORT, "bag", before=shell) as child:
        output = (await child.communicate())[0].decode()
    assert "No space left on device" in output
    assert "first: 1" in output
    assert "second: 0" in output
    assert bag_files(bag) == vendor_files(bullhorn, "Candidate/")
    assert bullhorn.calls.count("download") < 63 + 25  # it did not try them all in vain
