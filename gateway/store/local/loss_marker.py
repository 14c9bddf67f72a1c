"""Tells the next start that records were lost, even if the disk was full at the time."""

import os
from contextlib import suppress
from pathlib import Path


class LossMarker:
    """An empty file that exists while records are only in memory.

    It is set by renaming a spare file, which works on a full disk too.
    """

    def __init__(self, journal: Path) -> None:
        self._marker = Path(f"{journal}-behind")
        self._spare = Path(f"{journal}-spare")
        self._inherited: bool | None = None
        self._is_set = False

    def is_inherited(self) -> bool:
        if self._inherited is None:
            self._inherited = os.path.exists(self._marker)  # noqa: PTH110 - it never raises
        return self._inherited

    def acknowledge(self) -> None:
        self._inherited = False
        if not self._is_set:
            self.clear()

    def prepare(self) -> None:
        with suppress(OSError):
            self._spare.touch(mode=0o600)

    def set(self) -> None:
        self._is_set = True
        self.prepare()
        with suppress(OSError):
            self._spare.replace(self._marker)

    def clear(self) -> None:
        self._is_set = False
        with suppress(OSError):
            self._marker.replace(self._spare)
