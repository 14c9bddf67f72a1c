"""Reads a CSV file as people and spreadsheets save it."""

import csv
import difflib
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from gateway.cli.bulk import encodings
from gateway.cli.bulk.errors import InputError, describe_error

T = TypeVar("T")

_SEPARATORS = ",;\t|"
_MAX_TITLE_LINES = 50
_MAX_ERRORS_SHOWN = 20
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class RowError(Exception):
    """A row is invalid or ambiguous."""


def read_csv(
    path: Path,
    columns: Sequence[str],
    required: Sequence[Sequence[str]],
    parse: Callable[[dict[str, str]], T],
    *,
    encoding: str | None,
    note: Callable[[str], None],
) -> Iterator[T]:
    """Yield `parse` of each row's non-empty cells. Raise the errors of all rows at the end.

    The header is the first row that has one column of each group in `required`.
    """
    csv.field_size_limit(16 << 20)
    text = encodings.decode(path, _read_bytes(path), encoding, note)
    skipped, separator, header = _find_header(path, text, required)
    names = _column_names(f"{path}, line {skipped + 1}", header, columns, note)
    lines = _lines(_without_padding("".join(_lines(text, skipped + 1)), separator))
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    width = max(number for number, cell in enumerate(header, 1) if cell.strip())
    errors = []
    while True:
        line = skipped + 2 + rows.line_num
        try:
            if (row := next(rows, None)) is None:
                break
            cells = [cell.strip() for cell in row]
            if any("\0" in cell for cell in cells):
                raise RowError("It has a NUL character, which no text has.")
            if any(cells[width:]):
                raise RowError(
                    f"It has more cells than the header. If {separator!r} is part of a value, "
                    "put the value in quotes."
                )
            if any(cells) and row != header:
                yield parse({n: cell for n, cell in zip(names, cells, strict=False) if n and cell})
        except RowError as error:
            errors.append(f"{path}, line {line}: {error}")
        except csv.Error:
            errors.append(f"{path}, line {line}: A quote opens a cell, and does not close it.")
    if hidden := len(errors[_MAX_ERRORS_SHOWN:]):
        errors[_MAX_ERRORS_SHOWN:] = [f"{hidden:,} more lines have errors."]
    if errors:
        raise InputError("\n".join([*errors, "Nothing was sent."]))


def _read_bytes(path: Path) -> bytes:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(describe_error(error)) from None
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive. Save the sheet as CSV UTF-8.")
    return data.removesuffix(b"\x1a")


def _lines(text: str, start: int = 0) -> Iterator[str]:
    lines = re.finditer(r"[^\r\n]*(\r\n|\r|\n)|[^\r\n]+", text)
    return (match[0] for match in itertools.islice(lines, start, None))


def _without_padding(text: str, separator: str) -> str:
    """Spaces after a closing quote are harmless, but the strict reader would refuse them."""
    quoted_cell = f'(?<![^{separator}\r\n]) *"(?:[^"]++|"")*+"'
    return re.sub(f"({quoted_cell}) *", r"\1", text)


def _column_key(cell: str) -> str:
    """Normalize a header cell, so that `E-Mail` matches `email` and `External ID` `external_id`."""
    return "".join(filter(str.isalnum, cell)).casefold()


def _find_header(
    path: Path, text: str, required: Sequence[Sequence[str]]
) -> tuple[int, str, list[str]]:
    for number, line in enumerate(itertools.islice(_lines(text), _MAX_TITLE_LINES)):
        for separator in _SEPARATORS:
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                found = set(map(_column_key, cells))
                if all(found.intersection(map(_column_key, group)) for group in required):
                    return number, separator, cells
    wanted = " and ".join(" or ".join(f"`{name}`" for name in group) for group in required)
    raise InputError(f"{path}: No line is a header with the columns {wanted}.")


def _column_names(
    where: str, header: list[str], columns: Sequence[str], note: Callable[[str], None]
) -> list[str | None]:
    known = {_column_key(column): column for column in columns}
    names = [known.get(_column_key(cell)) for cell in header]
    missing = [key for key, column in known.items() if column not in names]
    for cell, name in zip(header, names, strict=True):
        if name and names.count(name) > 1:
            raise InputError(f"{where}: There are two columns `{name}`. Delete one.")
        if name or not cell.strip():
            continue
        # Ignoring a misspelt `private` would publish the files.
        if close := difflib.get_close_matches(_column_key(cell), missing, 1, 0.8):
            raise InputError(
                f'{where}: Is the column "{cell}" meant to be `{known[close[0]]}`? Rename it.'
            )
        note(f'{where}: The column "{cell}" is not used.')
    return names
