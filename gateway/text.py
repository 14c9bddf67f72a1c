"""Helpers for text that people write: detecting its encoding, typos and invisible characters."""

import json
import unicodedata
from collections.abc import Iterable

_LONG_NAME = 12  # a name of this length is still recognizable with two typos


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a BOM.

    A legacy code page raises UnicodeDecodeError, since it could only be guessed.
    """
    return data.decode(json.detect_encoding(data))


def suggest_name(given: str, known: Iterable[str]) -> str | None:
    """Return the known name of which `given` is a likely typo, if there is one.

    The threshold is strict, since suggesting a name that is only similar would mislead.
    """
    distances = {name: _distance(_normalize(given), _normalize(name)) for name in known}
    likely = (name for name, distance in distances.items() if distance <= _max_distance(name))
    return min(likely, key=distances.__getitem__, default=None)


def invisible_character(text: str) -> str | None:
    """Name the first character that looks like a space or has no width, if there is one."""
    hidden = (c for c in text if c != " " and unicodedata.category(c) in ("Zs", "Zl", "Zp", "Cf"))
    return next((f"{unicodedata.name(c).lower()} (U+{ord(c):04X})" for c in hidden), None)


def _normalize(name: str) -> str:
    return "".join(filter(str.isalnum, name)).lower()


def _distance(given: str, name: str) -> int:
    from difflib import SequenceMatcher  # imported late, since typos are rare

    matching = sum(block.size for block in SequenceMatcher(None, given, name).get_matching_blocks())
    return max(len(given), len(name)) - matching


def _max_distance(name: str) -> int:
    return (len(name) > 2) + (len(name) >= _LONG_NAME)
