"""On a replica's PYTHONPATH, makes each SIGUSR1 leak memory, a descriptor and a spool file."""

import signal
import sys
import tempfile
import tomllib
from pathlib import Path

_kept = []


def _leak(*_):
    config = Path(sys.argv[sys.argv.index("--config") + 1])
    tempfile.mkstemp(dir=tomllib.loads(config.read_text())["spool_dir"])
    _kept.append(b"x" * (1 << 20))


signal.signal(signal.SIGUSR1, _leak)
