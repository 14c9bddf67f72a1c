"""Tells the next start that journal records were lost, even if the disk was full at the time."""

import os
from contextlib import suppress
from pathlib import Path


class LossMarker:
    """An empty file that exists while some records are only in memory.

    The marker is set by renaming a spare file, because a rename works on a full disk.
    """

    def __init__(self, journal: Path) -> None:
        self._marker = Path(f"{journal}-behind")
        self._spare = Path(f"{journal}-spare")
        self._inherited: bool | None = None
        self._is_set = False

    def is_inherited(self) -> bool:
        """Whether an earlier process left the marker, and that loss has yet to be recorded."""
        if self._inherited is None:
            self._inherited = os.path.exists(self._marker)  # noqa: PTH110 - it never raises
        return self._inherited

    def acknowledge(self) -> None:
        """Note that the journal has recorded the inherited loss."""
        self._inherited = False
        if not self._is_set:
            self.clear()

    def prepare(self) -> None:
        """Create the spare file while there is room for it."""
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
