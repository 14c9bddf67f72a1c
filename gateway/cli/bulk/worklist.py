"""The items of one import and their results, kept in a scratch database."""

import itertools
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Literal

import msgspec
from msgspec import Struct

ItemResult = Literal["stored", "skipped", "failed"]


class ImportItem(Struct, kw_only=True, omit_defaults=True):
    """One row of a CSV, or one entry of a bag."""

    number: int = 0
    path: str  # as the report shows it
    file: str = ""  # on disk; empty for a folder
    parent: str = ""
    lookup: tuple[str, str] | None = None  # the filter that finds the parent, and its value
    name: str
    unique_name: str = ""  # the name to store under, on a vendor whose names are unique
    content_type: str | None = None
    fields: dict[str, str] = {}
    private: bool = False
    sha256: str = ""
    size: int = 0
    # Identical files from one parent of a bag are all restored. Other duplicates are stored once.
    original_parent: str | None = None
    result: ItemResult | None = None
    id: str = ""
    details: list[str] = []


_decode_item = msgspec.msgpack.Decoder(ImportItem).decode


class Worklist:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        database.executescript(
            """
            CREATE TABLE items (number INTEGER PRIMARY KEY, result, item);
            CREATE TABLE group_members (parent_key, name_key, number, parent,
                PRIMARY KEY (parent_key, name_key, number)) WITHOUT ROWID;
            BEGIN
            """
        )

    def add(self, items: Iterable[ImportItem]) -> None:
        for number, item in enumerate(items, 1):
            item.number = number
            self._database.execute("INSERT INTO items (number) VALUES (?)", (number,))
            self.save(item)

    def save(self, item: ImportItem) -> None:
        values = (item.result, msgspec.msgpack.encode(item), item.number)
        self._database.execute("UPDATE items SET result = ?, item = ? WHERE number = ?", values)

    def items(self) -> Iterator[ImportItem]:
        rows = self._database.execute("SELECT item FROM items ORDER BY number")
        return (_decode_item(item) for [item] in rows)

    def add_to_group(self, item: ImportItem, parent_key: str, name_key: str) -> None:
        """A group holds the files of one parent whose names could be mistaken for each other."""
        values = (parent_key, name_key, item.number, item.parent)
        self._database.execute("INSERT INTO group_members VALUES (?, ?, ?, ?)", values)

    def has_group(self, parent_key: str, name_key: str) -> bool:
        select = "SELECT 1 FROM group_members WHERE parent_key = ? AND name_key = ?"
        return self._database.execute(select, (parent_key, name_key)).fetchone() is not None

    def pending_groups(self) -> Iterator[list[ImportItem]]:
        """Yield the items that have no result yet, one group at a time."""
        rows = self._database.execute(
            "SELECT parent_key, name_key, item FROM group_members CROSS JOIN items USING (number) "
            "WHERE result ISNULL ORDER BY parent_key, name_key, group_members.number"
        )
        for _, group in itertools.groupby(rows, lambda row: row[:2]):
            yield [_decode_item(row[2]) for row in group]

    def parents(self, result: ItemResult | None) -> list[str]:
        """Return the parents that have an item with this result."""
        select = (
            "SELECT parent FROM group_members CROSS JOIN items USING (number) WHERE result IS ? "
            "GROUP BY parent_key"
        )
        return [parent for [parent] in self._database.execute(select, (result,))]

    def count(self, result: ItemResult | None) -> int:
        select = "SELECT count(*) FROM items WHERE result IS ?"
        return int(self._database.execute(select, (result,)).fetchone()[0])
