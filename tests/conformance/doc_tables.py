"""Compares a table in the docs with one that a test has measured."""

from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
VENDOR_TITLES = {"bullhorn": "Bullhorn", "hh": "hh.ru", "4hse": "4hse"}


def assert_documented(page, header, rows):
    """The page's table with this first heading must be exactly these rows."""
    head, *body = (f"| {' | '.join(cells)} |" for cells in (header, *rows))
    table = "\n".join((head, "|" + "---|" * len(header), *body))
    blocks = (DOCS / page).read_text(encoding="utf-8").split("\n\n")
    written = [block.strip() for block in blocks if block.startswith(f"| {header[0]} |")]
    assert written == [table], f"docs/{page} should have this table:\n\n{table}\n"
