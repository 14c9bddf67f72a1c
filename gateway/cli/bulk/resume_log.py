"""Answers that an unfinished import has paid vendor calls for, kept for its next run.

Without them an import is just as right, but it asks again, and `--max-calls` might never let it
get further. A log is lines of `<digest of the question> <answer>`, in a folder named by its format.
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
        self._note: Callable[[str], None] | None = note
        self._answers: dict[str, str] = {}
        with suppress(OSError), self._path.open(errors="replace") as lines:
            for line in lines:
                question, _, rest = line.partition(" ")
                if rest.endswith(" .\n"):  # or a crash has cut it short
                    self._answers[question] = rest.removesuffix(" .\n")

    def get(self, *question: object) -> str | None:
        """What an earlier run has recorded."""
        return self._answers.get(digest(*question))

    def record(self, answer: str, *question: object) -> None:
        try:
            disk.make_folder(self._path.parent)
            with disk.create_private(self._path, os.O_APPEND) as file:
                file.write(f"\n{digest(*question)} {answer} .\n".encode())
        except OSError as error:
            if self._note is not None:
                self._note(f"A next run will repeat some calls. {describe_error(error)}")
                self._note = None

    def delete(self) -> None:
        with suppress(OSError):
            self._path.unlink()
