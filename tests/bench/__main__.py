"""Prints one Markdown table, and exits 1 if a target is missed."""

import argparse
import asyncio
import tempfile
from pathlib import Path

from tests.bench import memory, speed
from tests.bench.report import Report
from tests.bench.stage import Stage, require_tools

PARTS = {
    part.__name__: part
    for part in (
        *(speed.download, speed.upload, speed.small, speed.lists, speed.encodings, speed.latency),
        *(memory.memory, memory.crowd, memory.growth),
    )
}

parser = argparse.ArgumentParser(prog="python -m tests.bench", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: all")
parser.add_argument("--rounds", type=int, default=7, help="paired rounds (default: %(default)s)")
options = parser.parse_args()
if unknown := set(options.parts) - set(PARTS):
    parser.error(f"no such part: {', '.join(unknown)}")
require_tools()
with tempfile.TemporaryDirectory(prefix="bench-") as directory, Stage(Path(directory)) as stage:
    stage.open()
    report = Report()
    for name in options.parts or PARTS:
        asyncio.run(PARTS[name](stage, report, options.rounds))
raise SystemExit(1 if report.missed else 0)
