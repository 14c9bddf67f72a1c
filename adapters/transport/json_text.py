"""Repairs JSON that is invalid or truncated."""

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
    """Make valid JSON of a document with bad UTF-8, lone surrogates, control characters or NaN."""
    text = body.decode("utf-8-sig", "replace")
    try:
        rewritten = json.dumps(_READER.decode(text), ensure_ascii=False)
    except (ValueError, RecursionError):
        return text
    return rewritten.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def complete_items(start: bytes, key: str) -> bytes:
    """Return a document with only the complete items of the truncated array under `key`."""
    text = start.decode("latin-1")  # one character per byte, so offsets are byte offsets
    opening = re.search(rf'"{key}"\s*:\s*\[', text)
    first = end = opening.end() if opening else len(text)
    with suppress(ValueError, RecursionError):
        while gap := _BETWEEN_ITEMS.match(text, end):
            _, end = _READER.raw_decode(text, gap.end())
    return b'{"%b":[%b]}' % (key.encode(), start[first:end])
