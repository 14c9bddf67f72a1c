"""On a replica's PYTHONPATH, skews its clock and applies the sabotages that act from inside."""

import os
import signal
import sys
import tempfile
import time
import tomllib
from pathlib import Path

_leaked = []


def _skew_clock(seconds):
    """The log's timestamps do not use these functions, so they stay comparable."""
    true_time_ns = time.time_ns
    time.time_ns = lambda: true_time_ns() + seconds * 10**9
    time.time = lambda: time.time_ns() / 1e9


def _leak(*_):
    """Leak memory, a descriptor and a spool file."""
    config = Path(sys.argv[sys.argv.index("--config") + 1])
    tempfile.mkstemp(dir=tomllib.loads(config.read_text())["spool_dir"])
    _leaked.append(b"x" * (1 << 20))


def _disable_path_locks():
    from gateway.locks import path_locks

    path_locks._hashed = lambda _: f"{os.urandom(6).hex()}/"  # no two paths overlap


_sabotages = os.environ.get("SOAK_SABOTAGES", "").split()
if skew := int(os.environ.get("CLOCK_SKEW_SECONDS", 0)):
    _skew_clock(skew)
if "leak" in _sabotages:
    signal.signal(signal.SIGUSR1, _leak)
if "no-locks" in _sabotages:
    _disable_path_locks()
