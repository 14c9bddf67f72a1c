"""Keeps the import paths of earlier releases working. `gateway.moved` has the gateway's own."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType

# This table is apart from the gateway's, because a program may import `adapters` first.
MOVED = {"adapters.scans": "adapters.positions"}


class MovedModules(MetaPathFinder, Loader):
    """Imports an old path as the same module object as its new path, and adds its old names."""

    def __init__(self, table: Mapping[str, str]) -> None:
        self._table = table

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in self._table else None

    def exec_module(self, module: ModuleType) -> None:
        successor = sys.modules[module.__name__] = import_module(self._table[module.__name__])
        for old, new in self._table.items():
            path, _, name = old.partition(":")
            if name and path == module.__name__:
                setattr(successor, name, resolve_name(new))
