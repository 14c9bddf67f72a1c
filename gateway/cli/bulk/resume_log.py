"""Saves the results of an import's vendor lookups, so that its next run need not repeat them.

An import is correct without the log, but under `--max-calls` each run could spend all its calls
on the same lookups. Each line is `<digest of the key> <value> .`, and the name of the log's
folder holds the format's version.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from gateway.cli.bulk import disk
from gateway.cli.bulk.errors import describe_error


def digest(*parts: object) -> str:
    return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()[:32]


class ResumeLog:
    def __init__(self, name: str, note: Callable[[str], None]) -> None:
        state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
        self._path = Path(state, "attachment-gateway", "imports-v1", name)
        self._note = note
        self._warned = False
        self._values: dict[str, str] = {}
        with suppress(OSError), self._path.open(errors="replace") as lines:
            for line in lines:
                key, _, rest = line.partition(" ")
                if rest.endswith(" .\n"):  # otherwise a crash has cut the line short
                    self._values[key] = rest.removesuffix(" .\n")

    def get(self, *key: object) -> str | None:
        """Return the value that an earlier run recorded for this key."""
        return self._values.get(digest(*key))

    def record(self, value: str, *key: object) -> None:
        try:
            disk.make_folder(self._path.parent)
            with disk.create_private(self._path, os.O_APPEND) as file:
                file.write(f"\n{digest(*key)} {value} .\n".encode())
        except OSError as error:
            if not self._warned:
                self._note(f"A next run will repeat some calls. {describe_error(error)}")
                self._warned = True

    def delete(self) -> None:
        with suppress(OSError):
            self._path.unlink()
