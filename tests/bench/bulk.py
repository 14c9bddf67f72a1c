"""The commands export, import and verify, each as a process of its own."""

import asyncio
import itertools
import os
import re
import shutil
import subprocess
import tempfile
import time
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple

from gateway.sandbox import BullhornSimulator
from tests.bench.origin import BATCH, GIB, MIB
from tests.bench.relay import ROUND_TRIP
from tests.bench.report import alternate
from tests.bench.stage import KEY
from tests.bulk.support import add_cvs, api_calls, candidates
from tests.support import gateways
from tests.support.gateways import GatewayProcess, settings_for
from tests.support.steps import NO_CACHE

_RATE_LIMIT = 24
_MAX_MEMORY = 150
_MEASURED = (
    "import sys; from gateway.cli import main; code = main(); "
    "print(open('/proc/self/status').read()); sys.exit(code)"
)


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mib: float


def command(stage, gateway, *arguments):
    variables = {"ATTACHMENT_GATEWAY_KEY": KEY, "XDG_STATE_HOME": str(stage.directory / "state")}
    line = [gateways.COMMAND[0], "-c", _MEASURED, *arguments, "--url", gateway.url]
    before, started = os.times(), time.perf_counter()
    done = subprocess.run(line, env=stage.environment | variables, capture_output=True, text=True)
    seconds, after = time.perf_counter() - started, os.times()
    assert done.returncode == 0, done.stderr[-500:]
    peak = int(re.search(r"VmHWM:\s+(\d+)", done.stdout)[1]) / 1024
    return Cost(seconds, sum(after[2:4]) - sum(before[2:4]), peak)


class Accounts(NamedTuple):
    old: BullhornSimulator
    new: BullhornSimulator
    gateway: GatewayProcess
    export: partial
    verify: partial
    restore: partial


@asynccontextmanager
async def _accounts(stage, parents, **own):
    """Two Bullhorn accounts with the same candidates and no files, and a gateway for both."""
    with tempfile.TemporaryDirectory(dir=stage.directory) as directory:
        home, bag = Path(directory), f"{directory}/bag"
        async with BullhornSimulator(home / "old") as old, BullhornSimulator(home / "new") as new:
            for parent in candidates(parents):
                old.add_parent(parent)
                new.add_parent(parent)
            connections = {"old": old.connection_settings(), "new": new.connection_settings()}
            settings = settings_for(
                home,
                {name: each | own for name, each in connections.items()},
                clients={"bench": {"key": KEY}},
                redis_url=stage.redis.url,
                max_upload_size="6 GiB",
            )
            stage.redis.client.flushall()
            async with GatewayProcess(home / "gateway", settings) as gateway:
                run = partial(asyncio.to_thread, command, stage, gateway)
                yield Accounts(
                    old,
                    new,
                    gateway,
                    export=partial(run, "export", "old", "Candidate/*", "--to", bag),
                    verify=partial(run, "verify", bag),
                    restore=partial(run, "import", "new", "--from", bag),
                )


def _assert_equal(accounts):
    old, new = (sorted((f.parent, f.name, f.sha256) for f in each.files()) for each in accounts[:2])
    assert old == new, "the restored files differ"


async def bulk_calls(stage, report, _rounds):
    files = 3000
    async with _accounts(stage, 1000) as accounts:
        old, new = accounts[:2]
        add_cvs(old, files, 1000)
        await accounts.export()
        first = api_calls(old)
        old.calls.clear()
        await accounts.export()
        await accounts.restore()
        _assert_equal(accounts)
    for work, calls, target in (
        ("Export of 3,000 files on 1,000 candidates", first, 1.02),
        ("Import of them, with its final listing", api_calls(new), 1.1),
    ):
        result = f"{calls / files:.3f} calls a file"
        report.row(work, result, f"≤ {target}", calls / files <= target, f"{calls:,} calls")
    lists_alone = api_calls(old) == old.calls.count("query")
    report.row("The export again", f"{api_calls(old)} calls", "the lists alone", lists_alone)


async def bulk_distance(stage, report, rounds):
    target = stage.directory / "copied"

    def files_a_second(copy):
        shutil.rmtree(target, ignore_errors=True)
        started = time.perf_counter()
        copy()
        elapsed = time.perf_counter() - started
        assert len(list(target.rglob("*.pdf"))) == BATCH, "not all files came"
        return BATCH / elapsed

    async with stage.gateway(redis=True) as gateway:
        for jobs in ("4", "8"):
            export = ("export", "far", f"Candidate/{BATCH}", "--to", target, "--jobs", jobs)
            source = stage.rclone_source(f"{stage.far}/batch/")
            rclone = ["rclone", "copy", *source, target, "--transfers", jobs]
            options = {"env": stage.environment, "check": True, "capture_output": True}
            results = alternate(
                rounds,
                export=partial(files_a_second, partial(command, stage, gateway, *export)),
                rclone=partial(files_a_second, partial(subprocess.run, rclone, **options)),
            )
            work = f"Export of {BATCH} files from 100 ms away, {jobs} at once"
            report.ratio(work, results, ["rclone"], "files a second", 1.0, of="export")


async def bulk_pace(stage, report, _rounds):
    async def reads(connection, is_enough):
        """Milliseconds of each. The pause is no multiple of the rate limit's interval."""
        waits = []
        while not is_enough(waits):
            started = time.perf_counter()
            reply = await accounts.gateway.client.page(connection, "JobOrder/1", NO_CACHE)
            assert reply.status_code == 200, reply.text
            waits.append((time.perf_counter() - started) * 1000)
            await asyncio.sleep(0.93)
        return waits

    async with _accounts(stage, 200, rate_limit=_RATE_LIMIT) as accounts:
        add_cvs(accounts.old, 600, 200)
        for work, run, name in (
            ("Export", accounts.export, "old"),
            ("Import", accounts.restore, "new"),
        ):
            vendor = getattr(accounts, name)
            vendor.add_parent("JobOrder/1")
            vendor.switches.latency = ROUND_TRIP
            alone = median((await reads(name, lambda waits: len(waits) > 7))[1:])
            vendor.calls.clear()
            running = asyncio.ensure_future(run())
            beside = await reads(name, lambda _, running=running: running.done())
            await running
            own = [call.time for call in vendor.calls if "JobOrder" not in call.raw_path]
            share = (len(own) - 1) / (own[-1] - own[0]) / _RATE_LIMIT
            during = sum(own[0] <= call.time <= own[-1] for call in vendor.calls)
            together = share * during / len(own)
            report.row(
                f"{work} at a `rate_limit` of {_RATE_LIMIT}, beside another caller",
                f"{share:.1%} of it",
                "≥ 90%",
                share >= 0.9,
                f"both together {together:.1%}",
            )
            details = f"mean {mean(beside) - alone:.0f} ms; all {len(beside)} succeeded"
            report.ceiling(
                "Added to that caller's slowest read", max(beside) - alone, 100, "ms", details
            )
        _assert_equal(accounts)


async def bulk_many(stage, report, _rounds, files=100_000):
    async def costs(count):
        async with _accounts(stage, count // 3) as accounts:
            add_cvs(accounts.old, count, count // 3)
            for vendor in accounts[:2]:  # or the simulator would count all rows for every page
                vendor.switches.report_total = False
            return await _three_commands(accounts)

    _report_growth(report, f"{files:,} files", await costs(files // 10), await costs(files))


async def bulk_large(stage, report, _rounds, size=5 * GIB):
    async def costs(size):
        async with _accounts(stage, 1) as accounts:
            content = itertools.repeat(os.urandom(MIB), size // MIB)
            accounts.old.add_file(*candidates(1), "large.bin", content)
            os.sync()
            return await _three_commands(accounts)

    work = f"one file of {size / GIB:g} GiB"
    _report_growth(report, work, await costs(size // 10), await costs(size))


async def _three_commands(accounts):
    runs = {"Export": accounts.export, "Verify": accounts.verify, "Import": accounts.restore}
    costs = {name: await run() for name, run in runs.items()}
    _assert_equal(accounts)
    return costs


def _report_growth(report, work, tenth, whole):
    for name, cost in whole.items():
        small = tenth[name]
        report.ceiling(f"{name} of {work}: peak memory", cost.peak_mib, _MAX_MEMORY)
        details = (
            f"{cost.seconds:.1f} and {small.seconds:.1f} s; "
            f"the command's CPU {cost.cpu_seconds:.1f} and {small.cpu_seconds:.1f} s"
        )
        report.ceiling("Its time against a tenth", cost.seconds / small.seconds, 12, "×", details)
