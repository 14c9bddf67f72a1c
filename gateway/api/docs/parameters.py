"""How the path parts and headers are described."""

from typing import Any

Schema = dict[str, Any]

_TEXT = {"type": "string"}


def _parameters(place: str, descriptions: dict[str, str]) -> dict[str, Schema]:
    common = {"in": place, "required": place == "path", "schema": _TEXT}
    return {
        name: {"name": name, "description": description, **common}
        for name, description in descriptions.items()
    }


PATH_PARTS = _parameters(
    "path",
    {
        "connection": "A name from `GET /v1/connections`.",
        "id": "An `id` from a list or an upload.",
        "target": "A 4hse entity's UUID, or an hh.ru resume's id.",
        "token": "The last part of a shared `url`.",
    },
)
REQUEST_HEADERS = _parameters(
    "header",
    {
        "Cache-Control": "`no-cache` reads through to the vendor.",
        "If-None-Match": "An earlier `ETag`; the reply is 304 if nothing has changed.",
        "Range": "One range, such as `bytes=0-1023`; the reply is then 206.",
        "Idempotency-Key": "Any unique text. A repeat within 24 hours gets the first result.",
        "Content-Digest": "`sha-256=:<base64>:` of the file. On a mismatch nothing is stored.",
        "X-Vendor-Token": 'The user\'s own token, on a connection with `auth = "caller"`.',
    },
)
REPLY_HEADERS = {
    name: {"description": description, "schema": _TEXT}
    for name, description in {
        "ETag": "For `If-None-Match`.",
        "Cache-Status": "RFC 9211: `hit`, or `fwd=` and why the vendor was asked.",
        "Location": "The new attachment's path.",
        "Idempotent-Replayed": "`true` if this is the result of an earlier request.",
        "Content-Disposition": "The file's name (RFC 6266).",
        "Content-Range": "Which bytes these are.",
        "Retry-After": "Seconds to wait.",
    }.items()
}
