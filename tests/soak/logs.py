"""Keeps the logs of a run that failed."""

import shutil
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path


def clock(seconds=None):
    """As in the replicas' logs, so that the files can be merged by time."""
    return datetime.fromtimestamp(seconds or time.time(), UTC).isoformat(timespec="microseconds")


def write_vendor_calls(directory, vendors):
    offset = time.time() - time.monotonic()
    for name, vendor in vendors.items():
        lines = (
            f"{clock(call.time + offset)} {call.method} {call.raw_path} {call.status}\n"
            for call in vendor.calls
        )
        (directory / f"{name}-calls.log").write_text("".join(lines))


def keep_logs(directory):
    """Copy them out of the run's directory, and return where they are."""
    kept = Path(tempfile.mkdtemp(prefix="soak-logs-"))
    for path in directory.rglob("*.log"):
        shutil.copy(path, kept / "-".join(path.relative_to(directory).parts))
    return kept
