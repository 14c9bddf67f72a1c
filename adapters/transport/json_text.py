"""Reads JSON that is flawed, or of which only the start was taken."""

import json
import math
import re
from contextlib import suppress

_READER = json.JSONDecoder(
    strict=False,
    parse_constant=lambda _: None,
    parse_float=lambda text: number if math.isfinite(number := float(text)) else None,
)
_BETWEEN_ITEMS = re.compile(r"[\s,]*")


def repair_json(body: bytes) -> str:
    """Valid JSON for a document with lone surrogates, bare control characters or NaN in it."""
    text = body.decode("utf-8-sig", "replace")
    try:
        rewritten = json.dumps(_READER.decode(text), ensure_ascii=False)
    except (ValueError, RecursionError):
        return text
    return rewritten.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def complete_items(start: bytes, key: str) -> bytes:
    """A document with those items of the array under `key` that end within `start`."""
    text = start.decode("latin-1")  # a character for each byte, which is enough to find the ends
    opening = re.search(rf'"{key}"\s*:\s*\[', text)
    first = end = opening.end() if opening else len(text)
    with suppress(ValueError, RecursionError):
        while gap := _BETWEEN_ITEMS.match(text, end):
            _, end = _READER.raw_decode(text, gap.end())
    return b'{"%b":[%b]}' % (key.encode(), start[first:end])
