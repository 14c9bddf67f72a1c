"""What a run prints: a bar on a terminal, plain lines elsewhere, and a summary at the end."""

import os
import re
import sys
import time
from collections import Counter
from typing import TYPE_CHECKING

from rich import filesize

from gateway.cli.bulk.errors import ExitCode

if TYPE_CHECKING:
    import rich.progress

_LINE_SECONDS = 10
# A file name must not be able to control the terminal or forge a log line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_size(size: int) -> str:
    return filesize.decimal(size)


class Progress:
    """Progress and failures go to standard error, and the summary to standard output."""

    def __init__(self) -> None:
        self.counts = Counter[str]()
        self.bytes_moved = 0
        self.summary: list[str] = []
        self._bar: rich.progress.Progress | None = None
        self._title, self._done, self._total = "", 0, 0
        self._next_line_at = 0.0

    def phase(self, title: str, total: int = 0) -> None:
        """Start the next phase of the run. A `total` of 0 means that it is not known yet."""
        self._close_bar()
        self._title, self._done, self._total = title, 0, total
        self._next_line_at = time.monotonic() + _LINE_SECONDS
        if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
            self.note(f"{title}: {total:,} to do" if total else title)
            return
        from rich import console, progress  # imported late, so that a cron job starts faster

        self._bar = progress.Progress(
            progress.TextColumn(title),
            progress.BarColumn(bar_width=None),
            progress.TextColumn("{task.fields[figures]}"),
            progress.TimeRemainingColumn() if total else progress.TimeElapsedColumn(),
            console=console.Console(stderr=True, markup=False, highlight=False, emoji=False),
            transient=True,
        )
        self._bar.add_task(title, total=total or None, figures=self._figures())
        self._bar.start()

    def add_bytes(self, size: int) -> None:
        self.bytes_moved += size
        self.advance(0)

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], advance=steps, figures=self._figures())
        elif time.monotonic() >= self._next_line_at:
            self._next_line_at = time.monotonic() + _LINE_SECONDS
            self.note(f"{self._title}: {self._figures()}")

    def note(self, text: str) -> None:
        text = _UNPRINTABLE.sub("?", text)
        if self._bar is None:
            print(text, file=sys.stderr, flush=True)
        else:
            self._bar.console.print(text, soft_wrap=True)

    def fail(self, what: str, why: object) -> None:
        self.counts["failed"] += 1
        self.note(f"Failed: {what}: {why}")

    def tally(self, *names: str) -> str:
        """Format counts as `3 new, 0 failed`. Zeros are left out, except the first and last."""
        shown = (name for name in names if self.counts[name] or name in (names[0], names[-1]))
        return ", ".join(f"{self.counts[name]:,} {name}" for name in shown)

    def end(self, exit_code: ExitCode, reason: str = "") -> int:
        self._close_bar()
        if exit_code is not ExitCode.BAD_INPUT:
            for line in self.summary:
                print(_UNPRINTABLE.sub("?", line), flush=True)
        for line in reason.split("\n") if reason else ():
            self.note(f"attachment-gateway: {line}")
        return exit_code

    def _figures(self) -> str:
        done = f"{self._done:,} of {self._total:,}" if self._total else f"{self._done:,}"
        return f"{done}, {format_size(self.bytes_moved)}" if self.bytes_moved else done

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None
