"""Chooses paths in a bag that are safe and distinct on Windows, macOS and Linux."""

import os
import re
import sqlite3
import unicodedata
from pathlib import Path

from adapters.names import composed, numbered, split_extension

PAYLOAD = "data"

# Validators of bags disagree on `%`, and some expand `$NAME`.
_UNSAFE_CHARACTERS = frozenset('<>:"/\\|?*%$')
_UNSAFE_CATEGORIES = frozenset(("Cc", "Cf", "Cn", "Cs", "Zl", "Zp"))
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]) *(\.|$)", re.IGNORECASE)
_MAX_STEM_BYTES = 200  # file systems allow 255, and a number and an extension may follow


def safe_name(name: str) -> str:
    name = "".join("_" if _is_unsafe(character) else character for character in composed(name))
    stem, extension = split_extension(name.strip())
    name = stem.encode()[:_MAX_STEM_BYTES].decode(errors="ignore") + extension
    name = re.sub(r"[.\s]+$", "", name) or "_"  # Windows drops these
    return f"_{name}" if _WINDOWS_DEVICE.match(name) else name


def _is_unsafe(character: str) -> bool:
    return character in _UNSAFE_CHARACTERS or unicodedata.category(character) in _UNSAFE_CATEGORIES


class BagPaths:
    """Assigns paths in a bag. No path is ever assigned to a second file or folder."""

    def __init__(self, root: Path, database: sqlite3.Connection) -> None:
        self._root = root
        self._database = database
        database.execute("CREATE TABLE taken (folded PRIMARY KEY, number) WITHOUT ROWID")
        database.execute("CREATE TABLE folders (parent PRIMARY KEY, path) WITHOUT ROWID")

    def register(self, parent: str, path: str) -> None:
        """Reserve a path that an earlier run assigned in this parent's folder."""
        self._reserve(path)
        self.register_folder(parent, path.rpartition("/")[0])

    def register_folder(self, parent: str, path: str) -> None:
        parent = parent.strip("/")
        insert = "INSERT OR IGNORE INTO folders VALUES (?, ?)"
        if parent and self._database.execute(insert, (parent, path)).rowcount:
            self.register(parent.rpartition("/")[0], path)

    def folder(self, parent: str) -> str:
        parent = parent.strip("/")
        if not parent:
            return PAYLOAD
        select = "SELECT path FROM folders WHERE parent = ?"
        if known := self._database.execute(select, (parent,)).fetchone():
            return str(known[0])
        above, _, name = parent.rpartition("/")
        path = self._free_path(self.folder(above), safe_name(name), is_folder=True)
        self.register_folder(parent, path)
        return path

    def new_file(self, parent: str, name: str) -> str:
        return self._free_path(self.folder(parent), safe_name(name), is_folder=False)

    def _free_path(self, folder: str, name: str, *, is_folder: bool) -> str:
        plain = path = f"{folder}/{name}"
        while not self._reserve(path) or self._exists_on_disk(path, is_folder):
            # The last suffix is stored, so that many files of one name do not take quadratic time.
            count = "UPDATE taken SET number = number + 1 WHERE folded = ?"
            self._database.execute(count, (_folded(plain),))
            select = "SELECT number FROM taken WHERE folded = ?"
            [number] = self._database.execute(select, (_folded(plain),)).fetchone()
            path = f"{folder}/{numbered(name, number)}"
        return path

    def _reserve(self, path: str) -> bool:
        insert = "INSERT OR IGNORE INTO taken VALUES (?, 1)"
        return bool(self._database.execute(insert, (_folded(path),)).rowcount)

    def _exists_on_disk(self, path: str, is_folder: bool) -> bool:
        """A file that someone else has put into the bag must never be overwritten."""
        on_disk = self._root / path
        return os.path.lexists(on_disk) and not (is_folder and on_disk.is_dir())


def _folded(path: str) -> str:
    return composed(path.upper().casefold())
