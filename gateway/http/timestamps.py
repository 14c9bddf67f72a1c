"""Parses the RFC 3339 times in requests."""

import re
from contextlib import suppress
from datetime import datetime

from adapters.errors import InvalidRequest
from adapters.model import Timestamp, timestamp

_TIME = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:)(\d\d(?:\.\d+)?)(Z|[-+ ]\d\d:[0-5]\d)",
    re.ASCII | re.IGNORECASE,
)


def parse_timestamp(name: str, text: str) -> Timestamp:
    if match := _TIME.fullmatch(text):
        minute, seconds, offset = match.groups()
        if offset.startswith(" "):
            raise InvalidRequest(f"`{name}` has a space before its offset. Write `+` as %2B.")
        if seconds.startswith("60"):  # a leap second, which Python does not know
            seconds = "59.999"
        with suppress(ValueError, OverflowError):
            return timestamp(datetime.fromisoformat((minute + seconds + offset).upper()))
    raise InvalidRequest(
        f"`{name}` must be an RFC 3339 time with an offset, such as 2026-01-05T09:30:00Z."
    )
