"""Converts vendor records leniently, and keeps credentials out of `vendor_data`."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import msgspec

S = TypeVar("S", bound=msgspec.Struct)

_SECRET_KEY = re.compile(r"(token|secret|password|signature|api[_-]?key)\Z", re.IGNORECASE)
_URL_WITH_QUERY = re.compile(r"https?://[^\s?]+\?\S")


def convert_leniently(record: object, into: type[S]) -> S | None:
    """Convert a record, dropping fields of the wrong type. Return None if one was required."""
    with suppress(msgspec.ValidationError):
        return msgspec.convert(record, into, strict=False)
    usable = {}
    for field in msgspec.structs.fields(into):
        if isinstance(record, dict) and field.encode_name in record:
            with suppress(msgspec.ValidationError):
                value = record[field.encode_name]
                usable[field.name] = msgspec.convert(value, field.type, strict=False)
        if field.required and field.name not in usable:
            return None
    return into(**usable)


def remaining_fields(record: Mapping[str, Any], taken: Collection[str] = ()) -> dict[str, Any]:
    """Return the fields that are not in `taken`, without secrets and signed URLs."""
    return {
        key: _without_secrets(value)
        for key, value in record.items()
        if key not in taken and not _SECRET_KEY.search(key) and not _may_be_signed_url(value)
    }


def _without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return remaining_fields(value)
    if isinstance(value, list):
        return [_without_secrets(item) for item in value if not _may_be_signed_url(item)]
    return value


def _may_be_signed_url(value: Any) -> bool:
    return isinstance(value, str) and _URL_WITH_QUERY.match(value) is not None
