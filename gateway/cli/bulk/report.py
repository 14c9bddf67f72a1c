"""Writes an import's `--report`: a CSV whose cells a spreadsheet never runs as formulas."""

import codecs
import csv
import os
import re
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from gateway.cli.bulk import disk
from gateway.cli.bulk.errors import InputError
from gateway.cli.bulk.worklist import Worklist

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def check_report_path(options: Namespace) -> None:
    if not options.report:
        return
    report = Path(options.report).resolve()
    inputs = [Path(path).resolve() for path in (options.source, options.map) if path]
    if any(map(report.is_relative_to, inputs)):
        raise InputError("--report must not be one of the inputs, or lie inside the export.")
    if report.is_dir() or not os.access(report if report.exists() else report.parent, os.W_OK):
        raise InputError(f"--report: {options.report} cannot be written.")


def write_report(path: Path, worklist: Worklist) -> None:
    with disk.create_private(path.resolve()) as file:
        if not all(cell.isascii() for row in _rows(worklist) for cell in row):
            file.write(codecs.BOM_UTF8)  # without it, Excel would assume a code page
        writer = csv.writer(codecs.getwriter("utf-8")(file), quoting=csv.QUOTE_ALL)
        for row in _rows(worklist):
            writer.writerow(f"'{cell}" if _FORMULA.match(cell) else cell for cell in row)


def _rows(worklist: Worklist) -> Iterator[tuple[str, ...]]:
    yield ("path", "result", "id", "detail")
    for item in worklist.items():
        detail = " ".join(item.details) if item.result else "The run stopped before this file."
        yield (item.path, item.result or "failed", item.id, detail)
