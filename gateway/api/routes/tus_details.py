"""How the tus operations are declared, with a key and at an upload URL alike."""

from typing import Any

from gateway.api.operation import Binary
from gateway.http import tus

TAG = "Resumable uploads"
BYTES = Binary(tus.BODY_TYPE, required=False)
FILE_PROBLEMS = ("already_exists", "quota_exceeded", "in_progress", "infected")
DESCRIPTIONS = {
    "upload": "The last part of the `Location` that its creation gave.",
    "Tus-Resumable": "The protocol's version, `1.0.0`.",
    "Tus-Version": "`1.0.0`.",
    "Tus-Extension": "The extensions that are served.",
    "Tus-Max-Size": "The largest `Upload-Length`.",
    "Upload-Length": "The size of the whole file.",
    "Upload-Offset": "The bytes that have arrived. The last counts once the vendor has the file.",
    "Upload-Metadata": "Pairs of a key, a space and its value in base64, apart by commas.",
    "Upload-Expires": "When an unfinished upload is removed.",
    "Attachment-Id": "The attachment, once the vendor has the file.",
    "X-HTTP-Method-Override": "`PATCH`, `HEAD` or `DELETE`.",
}
_PROGRESS = ("Upload-Offset", "Upload-Expires", "Attachment-Id")


def _described(
    *required: str, optional: tuple[str, ...] = (), problems: tuple[str, ...] = (), **more: Any
) -> dict[str, Any]:
    """The details of a tus operation that needs these headers."""
    return {
        "tag": TAG,
        "headers": ("Tus-Resumable", *required, *optional),
        "required_headers": ("Tus-Resumable", *required),
        "problems": ("unsupported_version", *problems),
        "descriptions": DESCRIPTIONS,
        "examples": {"Tus-Resumable": tus.VERSION},
    } | more


_APPENDING: dict[str, Any] = {
    "body": BYTES,
    "status": 204,
    "reply_headers": _PROGRESS,
    "problems": ("offset_mismatch", *FILE_PROBLEMS),
}
OFFER: dict[str, Any] = {
    "tag": TAG,
    "status": 204,
    "reply_headers": ("Tus-Version", "Tus-Extension", "Tus-Max-Size"),
    "descriptions": DESCRIPTIONS,
}
CREATE = _described(
    "Upload-Length",
    optional=("Upload-Metadata", "Idempotency-Key"),
    problems=(*FILE_PROBLEMS, "idempotency_key_reused"),
    body=BYTES,
    status=201,
    reply_headers=_PROGRESS,
    descriptions=DESCRIPTIONS | {"Location": "The upload's path."},
)
INSPECT = _described(
    problems=("locked",), reply_headers=(*_PROGRESS, "Upload-Length", "Upload-Metadata")
)
APPEND = _described("Upload-Offset", **_APPENDING)
OVERRIDE = _described("X-HTTP-Method-Override", optional=("Upload-Offset",), **_APPENDING)
TERMINATE = _described(problems=("in_progress",), status=204)
