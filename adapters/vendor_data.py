"""Keeps credentials and signed URLs out of `vendor_data`, whatever a vendor adds."""

import re
from collections.abc import Collection, Mapping
from typing import Any

_SECRET_KEY = re.compile(r"(token|secret|password|signature|api[_-]?key)\Z", re.IGNORECASE)
_URL_WITH_QUERY = re.compile(r"https?://[^\s?]+\?\S")


def remaining_fields(record: Mapping[str, Any], taken: Collection[str] = ()) -> dict[str, Any]:
    return {
        key: _cleaned(value)
        for key, value in record.items()
        if key not in taken and not _SECRET_KEY.search(key) and not _may_be_signed(value)
    }


def _cleaned(value: Any) -> Any:
    if isinstance(value, dict):
        return remaining_fields(value)
    if isinstance(value, list):
        return [_cleaned(item) for item in value if not _may_be_signed(item)]
    return value


def _may_be_signed(value: Any) -> bool:
    return isinstance(value, str) and _URL_WITH_QUERY.match(value) is not None
