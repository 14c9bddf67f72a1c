"""Prints the tables of docs/performance.md. Exits 1 if a target is missed or a load fails."""

import argparse
import asyncio
import tempfile
import time
from pathlib import Path

from tests.bench import (
    bulk,
    distance,
    feed,
    idle,
    memory,
    round_trips,
    sorting,
    speed,
    tokens,
    watch,
)
from tests.bench.report import Report
from tests.bench.stage import Stage, require_tools
from tests.support import gateways

TABLES = {
    "A vendor 100 ms away": (distance.archive, distance.first_byte, distance.folder),
    "Large files": (speed.download, speed.upload, speed.tls, speed.forms, speed.encodings),
    "Small requests": (speed.small, speed.lists, tokens.token, speed.latency),
    "The event feed": (feed.readers, watch.watch),
    "An idle replica": (idle.idle,),
    "Redis 200 ms away": (round_trips.keyed_uploads,),
    "Memory": (memory.memory, memory.crowd),
    "Growth": (memory.growth, sorting.sorted_lists),
    "Export and import": (
        bulk.bulk_calls,
        bulk.bulk_distance,
        bulk.bulk_pace,
        bulk.bulk_large,
        bulk.bulk_many,
    ),
}
PARTS = {part.__name__: (title, part) for title, parts in TABLES.items() for part in parts}

parser = argparse.ArgumentParser(prog="python -m tests.bench", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: all")
parser.add_argument("--rounds", type=int, default=7, help="paired rounds (default: %(default)s)")
parser.add_argument("--python", help="the interpreter that runs the gateway (default: this one)")
options = parser.parse_args()
if unknown := set(options.parts) - set(PARTS):
    parser.error(f"no such part: {', '.join(unknown)}")
if options.rounds < 1:
    parser.error("--rounds must be at least 1")
if options.python:
    gateways.COMMAND[0] = options.python
require_tools()
started, report = time.monotonic(), Report()
with tempfile.TemporaryDirectory(prefix="bench-") as directory, Stage(Path(directory)) as stage:
    stage.open()
    for name in options.parts or PARTS:
        title, part = PARTS[name]
        report.table(title)
        with report.attempt(f"The part `{name}`"):
            asyncio.run(part(stage, report, options.rounds))
minutes = (time.monotonic() - started) / 60
print(
    f"\n{len(report.missed)} missed, {len(report.failed)} not measured, in {minutes:.1f} minutes."
)
raise SystemExit(1 if report.missed or report.failed else 0)
