"""Simulates a lagging index, by keeping the earlier state of recently changed paths."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from typing import NamedTuple

from gateway.sandbox.fourhse.state import Node, Tree
from gateway.sandbox.fourhse.switches import FourHseSwitches

Outdated = dict[str, Node | None]


class _Change(NamedTuple):
    made_at: float
    path: str
    before: Node | None


class IndexLag:
    def __init__(self, tree: Tree, switches: FourHseSwitches) -> None:
        self._tree = tree
        self._switches = switches
        self._changes: deque[_Change] = deque()
        self._suspended = False
        tree.before_change = self._record_change

    def outdated(self) -> Outdated:
        """Map each path that is out of date in the index to what the index shows there."""
        indexed_until = time.monotonic() - self._switches.index_lag
        while self._changes and self._changes[0].made_at <= indexed_until:
            self._changes.popleft()
        return {change.path: change.before for change in reversed(self._changes)}

    @contextmanager
    def suspended(self) -> Iterator[None]:
        """Make the changes inside this block show in the index at once."""
        self._suspended = True
        try:
            yield
        finally:
            self._suspended = False

    def _record_change(self, path: str) -> None:
        if self._suspended:
            self._changes = deque(change for change in self._changes if change.path != path)
        elif self._switches.index_lag:
            self._changes.append(_Change(time.monotonic(), path, copy(self._tree.find(path))))
