"""`python -m tests.soak`: prints its figures, and exits 1 if a guarantee was broken."""

import argparse
import sys

import uvloop

from tests.soak.disruptions import KINDS
from tests.soak.run import soak
from tests.soak.sabotage import SABOTAGES


def parse_options():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--operations", type=int, default=10_000, help="default: %(default)s")
    parser.add_argument(
        "--seed", type=int, default=1, help="fixes the choices, though not their timing"
    )
    parser.add_argument(
        "--disruptions", nargs="+", default=list(KINDS), choices=KINDS, help="default: all"
    )
    parser.add_argument(
        "--gap",
        type=int,
        default=400,
        metavar="OPERATIONS",
        help="the average between two disruptions (default: %(default)s)",
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        default=900,
        metavar="SECONDS",
        help="a run that is not done by then fails (default: %(default)s)",
    )
    parser.add_argument(
        "--sabotage",
        nargs="+",
        default=[],
        choices=SABOTAGES,
        help="break guarantees on purpose; the run must fail",
    )
    return parser.parse_args()


if __name__ == "__main__":
    report = uvloop.run(soak(parse_options()))
    print(report)
    sys.exit(1 if report.failed else 0)
