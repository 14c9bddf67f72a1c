"""Text that people type or save: its encoding, and the slips in it."""

import json
import unicodedata
from collections.abc import Iterable

_LONG_NAME = 12  # from this length on, two slips still leave a name recognisable


def decode_text(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a BOM.

    Raise UnicodeDecodeError for a legacy code page, which could only be guessed.
    """
    return data.decode(json.detect_encoding(data))


def intended_name(given: str, known: Iterable[str]) -> str | None:
    """The known name of which `given` is a likely typo. A merely similar name would mislead."""
    slips = {name: _slips(_letters(given), _letters(name)) for name in known}
    likely = (name for name, count in slips.items() if count <= _slips_allowed(name))
    return min(likely, key=slips.__getitem__, default=None)


def invisible_character(text: str) -> str | None:
    """The name of the first character that looks like a plain space, or like nothing."""
    hidden = (c for c in text if c != " " and unicodedata.category(c) in ("Zs", "Zl", "Zp", "Cf"))
    return next((f"{unicodedata.name(c).lower()} (U+{ord(c):04X})" for c in hidden), None)


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name)).lower()


def _slips(given: str, name: str) -> int:
    from difflib import SequenceMatcher  # only a misspelt name needs it

    matching = sum(block.size for block in SequenceMatcher(None, given, name).get_matching_blocks())
    return max(len(given), len(name)) - matching


def _slips_allowed(name: str) -> int:
    return (len(name) > 2) + (len(name) >= _LONG_NAME)
