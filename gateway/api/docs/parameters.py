"""The default descriptions of path parts and headers. An operation can override them."""

from collections.abc import Iterable, Mapping
from typing import Any

Schema = dict[str, Any]

_TEXT = {"type": "string"}
_PARAMETERS = {
    "connection": "A name from `GET /v1/connections`.",
    "id": "An `id` from a list or an upload.",
    "target": "A 4hse entity's UUID, or an hh.ru resume's id.",
    "token": "The last part of a shared `url`.",
    "Cache-Control": "`no-cache` reads through to the vendor.",
    "If-Match": "The attachment's `ETag`; the reply is 412 if it has changed since.",
    "If-None-Match": "An earlier `ETag`; the reply is 304 if nothing has changed.",
    "If-Modified-Since": "An earlier `Last-Modified`; the reply is 304 if nothing has changed.",
    "If-Range": "An earlier `ETag` or `Last-Modified`; a changed file is sent whole.",
    "Range": "One range, such as `bytes=0-1023`; the reply is then 206.",
    "Idempotency-Key": "Any unique text. A repeat within 24 hours gets the first result.",
    "Prefer": "`return=minimal` saves a vendor call, and the reply has only `id`.",
    "Content-Digest": "`sha-256=:<base64>:` of the file. On a mismatch nothing is stored.",
    "X-Vendor-Token": 'The user\'s own token, on a connection with `auth = "caller"`.',
    "Priority": "`u=7` for work that nobody waits for. It uses only spare vendor calls.",
    "X-On-Behalf-Of": "The user for whom your app acts. It goes into the log, and grants nothing.",
}
_REPLY_HEADERS = {
    "ETag": "For `If-None-Match`.",
    "Last-Modified": "For `If-Modified-Since`, where the vendor gives it.",
    "Cache-Status": "RFC 9211: `hit`, or `fwd=` and why the vendor was asked.",
    "Location": "The new attachment's path.",
    "Preference-Applied": "`return=minimal`, if the reply has only `id`.",
    "Idempotent-Replayed": "`true` if this is the result of an earlier request.",
    "Content-Disposition": "The file's name (RFC 6266).",
    "Content-Range": "The range of bytes in this reply.",
    "Retry-After": "Seconds to wait.",
}


def parameter(
    name: str,
    location: str,
    overrides: Mapping[str, str],
    *,
    required: bool,
    example: str | None = None,
) -> Schema:
    return {
        "name": name,
        "description": overrides.get(name) or _PARAMETERS[name],
        "in": location,
        "required": required,
        "schema": _TEXT,
    } | ({} if example is None else {"example": example})


def reply_headers(names: Iterable[str], overrides: Mapping[str, str]) -> Schema:
    return {
        name: {"description": overrides.get(name) or _REPLY_HEADERS[name], "schema": _TEXT}
        for name in names
    }
