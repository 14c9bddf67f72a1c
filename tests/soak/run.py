"""One run of the soak, from start-up to the verdict."""

import asyncio
import random
import string
import tempfile
import time
from pathlib import Path

from tests.soak.caller import Caller
from tests.soak.disruptions import Disruptions
from tests.soak.follower import Follower
from tests.soak.ledger import Ledger
from tests.soak.logs import keep_logs
from tests.soak.report import Breach, Report
from tests.soak.requests import Requests, open_session
from tests.soak.resources import Resources
from tests.soak.rig import open_rig
from tests.soak.sabotage import FORGET_KEYS, maybe_sabotage
from tests.soak.traffic import Traffic
from tests.soak.vendor_faults import VendorFaults

_CALLERS = string.ascii_lowercase[:16]
_LAST_EXPIRY_SECONDS = 8  # a replica that ended in an outage is missed by then
_WARM_AFTER = 0.3  # of the operations


async def soak(options):
    with (
        tempfile.TemporaryDirectory(prefix="soak-") as name,
        Path(name, "timeline.log").open("w", buffering=1) as timeline,
    ):
        report, passed = Report(timeline), False
        try:
            await _run(options, Path(name), report)
            passed = not report.failed
        finally:
            if not passed:
                print(f"The logs are in {keep_logs(Path(name))}")
    return report


async def _run(options, directory, report):
    started = time.monotonic()
    async with open_rig(directory, options.sabotage) as rig:
        ledger, resources = Ledger(rig.vendors, report), Resources(rig, report)
        try:
            async with asyncio.timeout(options.time_limit):
                await _work(options, rig, ledger, resources, report)
        except TimeoutError:
            report.breach(Breach.UNFINISHED, f"not done within {options.time_limit:g} s")
            return
        report.figures["time"] = f"{time.monotonic() - started:.0f} s, seed {options.seed}"
        ledger.audit()
        for name, vendor in rig.vendors.items():
            for offence in vendor.violations:
                report.breach(Breach.UNEXPECTED, f"{name}: {offence}")
        for replica in rig.replicas:
            for line in replica.events("background work failed"):
                report.breach(Breach.UNEXPECTED, f"{line['task']} crashed: {line['error_type']}")
        await resources.compare()


async def _work(options, rig, ledger, resources, report):
    def chance_for(purpose):
        return random.Random(f"{options.seed} {purpose}")

    faults, saboteur = VendorFaults(rig.vendors, chance_for("faults")), chance_for("sabotage")

    def before_each_operation():
        faults.maybe_inject()
        maybe_sabotage(options.sabotage, rig, saboteur)

    traffic = Traffic(options.operations, before_each_operation)
    keeps_keys = FORGET_KEYS not in options.sabotage
    async with open_session() as session, asyncio.TaskGroup() as readers:

        def requests_of(name):
            routing = chance_for(f"routing {name}")
            return Requests(session, rig, routing, report, keeps_keys=keeps_keys)

        ended = asyncio.Event()
        followers = {name: Follower(name, requests_of(name), report) for name in rig.vendors}
        for follower in followers.values():
            readers.create_task(follower.follow(until=ended))
        async with asyncio.TaskGroup() as tasks:
            for name in _CALLERS:
                caller = Caller(name, chance_for(name), rig, requests_of(name), ledger, report)
                tasks.create_task(traffic.drive(caller))
            disruptions = Disruptions(rig, traffic, chance_for("disruptions"), report)
            tasks.create_task(disruptions.run(options.disruptions, options.gap))
            tasks.create_task(resources.follow_memory(traffic, options.operations))
            await traffic.reach(options.operations * _WARM_AFTER)
            async with traffic.paused():
                resources.take_baseline()
        await asyncio.sleep(_LAST_EXPIRY_SECONDS)
        await rig.wait_for_polls()  # a write whose outcome was unknown has no event until then
        await asyncio.sleep(1)
        ended.set()
    report.figures["vendor faults"] = faults.struck
    deliveries = [request.headers["webhook-id"] for request in rig.hook.requests]
    repeats = len(deliveries) - len(set(deliveries))
    report.figures["webhook deliveries"] = f"{len(deliveries)}, of which {repeats} were repeats"
    for name, follower in followers.items():
        follower.compare(rig.vendors[name])
        follower.compare_deliveries(rig.hook)
        report.figures[f"feed of {name}"] = (
            f"{follower.events} events, {follower.fresh_starts} fresh starts after 410"
        )
