"""The files of one import, and what has become of each."""

import itertools
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Literal

import msgspec
from msgspec import Struct

Result = Literal["stored", "skipped", "failed"]


class Item(Struct, kw_only=True, omit_defaults=True):
    """One row of a CSV, or one entry of a bag."""

    number: int = 0
    path: str  # as the report shows it
    file: str = ""  # on disk; empty for a folder
    parent: str = ""
    lookup: tuple[str, str] | None = None  # the filter that finds the parent, and its value
    name: str
    free_name: str = ""  # what it is stored as, where `name` is taken
    content_type: str | None = None
    fields: dict[str, str] = {}
    private: bool = False
    sha256: str = ""
    size: int = 0
    # Equal files of one parent in a bag are all restored. Other equal items are one file.
    original_parent: str | None = None
    result: Result | None = None
    id: str = ""
    details: list[str] = []


_decode_item = msgspec.msgpack.Decoder(Item).decode


class Worklist:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        database.executescript(
            """
            CREATE TABLE items (number INTEGER PRIMARY KEY, result, item);
            CREATE TABLE targets (parent_key, family, number, parent,
                PRIMARY KEY (parent_key, family, number)) WITHOUT ROWID;
            BEGIN
            """
        )

    def add(self, items: Iterable[Item]) -> None:
        for number, item in enumerate(items, 1):
            item.number = number
            self._database.execute("INSERT INTO items (number) VALUES (?)", (number,))
            self.save(item)

    def save(self, item: Item) -> None:
        values = (item.result, msgspec.msgpack.encode(item), item.number)
        self._database.execute("UPDATE items SET result = ?, item = ? WHERE number = ?", values)

    def items(self) -> Iterator[Item]:
        rows = self._database.execute("SELECT item FROM items ORDER BY number")
        return (_decode_item(item) for [item] in rows)

    def assign(self, item: Item, parent_key: str, family: str) -> None:
        """A family is the files of one parent whose names could be taken for each other."""
        values = (parent_key, family, item.number, item.parent)
        self._database.execute("INSERT INTO targets VALUES (?, ?, ?, ?)", values)

    def has_family(self, parent_key: str, family: str) -> bool:
        select = "SELECT 1 FROM targets WHERE parent_key = ? AND family = ?"
        return self._database.execute(select, (parent_key, family)).fetchone() is not None

    def families(self) -> Iterator[list[Item]]:
        """Of the items that have no result yet."""
        rows = self._database.execute(
            "SELECT parent_key, family, item FROM targets CROSS JOIN items USING (number) "
            "WHERE result ISNULL ORDER BY parent_key, family, targets.number"
        )
        for _, family in itertools.groupby(rows, lambda row: row[:2]):
            yield [_decode_item(row[2]) for row in family]

    def parents(self, result: Result | None) -> list[str]:
        """Those that have an item with this result."""
        select = (
            "SELECT parent FROM targets CROSS JOIN items USING (number) WHERE result IS ? "
            "GROUP BY parent_key"
        )
        return [parent for [parent] in self._database.execute(select, (result,))]

    def count(self, result: Result | None) -> int:
        select = "SELECT count(*) FROM items WHERE result IS ?"
        return int(self._database.execute(select, (result,)).fetchone()[0])
