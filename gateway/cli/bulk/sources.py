"""Reads the items of an import from a bag, or from a CSV that lists files."""

import os
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path

from adapters.names import CONTROL_CHARACTER, composed
from gateway.cli.bulk.bag import Bag, BagEntry
from gateway.cli.bulk.csv_reader import RowError, read_csv
from gateway.cli.bulk.errors import ItemError
from gateway.cli.bulk.listing import keys_covering, parent_key
from gateway.cli.bulk.worklist import ImportItem

_TEXT_FIELDS = ("description", "category", "external_id")
# The columns that name a parent, and the filter that finds it.
_PARENT_COLUMNS = {"parent": "", "email": "email", "parent_external_id": "external_id"}
_COLUMNS = ("path", *_PARENT_COLUMNS, "name", *_TEXT_FIELDS, "private")
_YES = ("true", "yes", "y", "1", "x", "wahr", "vrai", "vero", "verdadero", "истина", "да")
_NO = ("false", "no", "n", "0", "falsch", "faux", "falso", "ложь", "нет")
_ROUNDED_NUMBER = re.compile(r"\d[.,]\d+E\+\d+")


class ParentMap:
    """The table that `--map` names. A row for a folder or a wildcard covers all below it."""

    def __init__(
        self, path: Path, *, folders: bool, encoding: str | None, note: Callable[[str], None]
    ) -> None:
        self._folders = folders
        self._targets: dict[str, str] = {}
        columns = ("from", "to")
        rows = read_csv(
            path, columns, [["from"], ["to"]], self._parse, encoding=encoding, note=note
        )
        for key, target in rows:
            self._targets[key] = target

    def target(self, parent: str, *, has_folders: bool) -> str:
        """Return where a parent's files go. `has_folders` describes the target connection."""
        parts = parent.strip("/").split("/")
        for depth, key in enumerate(keys_covering(parent, folders=self._folders)):
            if target := self._targets.get(key):
                if not (has_folders or target.endswith("/*")):
                    return target
                base = target.removesuffix("*").rstrip("/")
                return "/".join([base, *parts[len(parts) - depth :]]) or "/"
        # There is no default, since in another account the same number is another person.
        raise ItemError(f"--map has no row for {parent}.")

    def _parse(self, cells: dict[str, str]) -> tuple[str, str]:
        if len(cells) < 2:
            raise RowError("It needs both `from` and `to`.")
        source, target = (cells[column].replace("\\", "/") for column in ("from", "to"))
        if self._folders:
            source = source.removesuffix("/*")
        key = parent_key(source, folders=self._folders)
        if self._targets.get(key, target) != target:
            raise RowError(f"An earlier line maps {source} to {self._targets[key]}.")
        return key, target


def bag_items(bag: Bag, parent_map: ParentMap | None, *, has_folders: bool) -> Iterator[ImportItem]:
    for entry in bag.entries("NOT removed"):
        attachment = entry.attachment
        if attachment.kind == "folder" and not _is_empty(bag, entry):
            continue  # uploading its files creates the folder
        item = ImportItem(
            path=entry.path,
            parent=attachment.parent,
            original_parent=attachment.parent,
            name=attachment.name,
            content_type=attachment.content_type,
            fields={name: value for name in _TEXT_FIELDS if (value := getattr(attachment, name))},
            private=bool(attachment.private),
            sha256=entry.sha256 or "",
        )
        try:
            if attachment.kind == "file":
                item.file = str(bag.locate(entry.path))
                if parent_map:
                    item.parent = parent_map.target(item.parent, has_folders=has_folders)
            elif not has_folders:
                item.result, item.details = "skipped", ["The target has no folders."]
            elif parent_map:
                folder = parent_map.target(item.parent + item.name, has_folders=True)
                above, _, item.name = folder.rstrip("/").rpartition("/")
                item.parent = f"{above}/"
        except ItemError as error:
            item.result, item.details = "failed", [str(error)]
        yield item


def _is_empty(bag: Bag, folder: BagEntry) -> bool:
    below = "NOT removed AND path > ? AND path < ?"  # `0` is the character after `/`
    return not any(bag.entries(below, f"{folder.path}/", f"{folder.path}0"))


def csv_items(
    path: Path, encoding: str | None, note: Callable[[str], None]
) -> Iterator[ImportItem]:
    def parse(cells: dict[str, str]) -> ImportItem:
        given = [column for column in _PARENT_COLUMNS if column in cells]
        if "path" not in cells:
            raise RowError("`path` is empty.")
        if CONTROL_CHARACTER.search(cells["path"]):
            raise RowError("`path` has a line break or another control character.")
        if len(given) != 1:
            has = " and ".join(f"`{column}`" for column in given) or "none"
            raise RowError(
                f"It needs one of `parent`, `email` and `parent_external_id`, and has {has}."
            )
        for column in ("parent_external_id", "external_id"):
            if _ROUNDED_NUMBER.fullmatch(cells.get(column, "")):
                raise RowError(
                    f"A spreadsheet has rounded `{column}` to {cells[column]}. Format the column "
                    "as text, and enter the value again."
                )
        private = cells.get("private", "no").casefold()
        if private not in _YES + _NO:
            raise RowError(f'`private` is "{cells["private"]}". Write yes or no.')
        file = _find_file(path.parent, cells["path"])
        search = _PARENT_COLUMNS[given[0]]
        return ImportItem(
            path=cells["path"],
            file=str(file),
            parent=cells.get("parent", "").replace("\\", "/"),
            lookup=(search, cells[given[0]]) if search else None,
            name=cells.get("name", file.name),
            fields={name: cells[name] for name in _TEXT_FIELDS if name in cells},
            private=private in _YES,
        )

    required = [["path"], list(_PARENT_COLUMNS)]
    return read_csv(path, _COLUMNS, required, parse, encoding=encoding, note=note)


def _find_file(folder: Path, text: str) -> Path:
    """Find a path as Windows or macOS would: with either slash, in any case and Unicode form."""
    if os.path.lexists(folder / text):
        return folder / text
    found = folder
    for part in Path(text.replace("\\", "/")).parts:
        names = [] if os.path.lexists(found / part) else _names_in(found).get(_folded(part), [])
        if len(names) > 1:
            raise RowError(f"`path` could be {' or '.join(names)}. Write it as it is on the disk.")
        found /= names[0] if names else part
    return found


@lru_cache(16)
def _names_in(folder: Path) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for path in sorted(folder.glob("*")) if os.path.isdir(folder) else ():
        names.setdefault(_folded(path.name), []).append(path.name)
    return names


def _folded(name: str) -> str:
    return composed(name).casefold()
