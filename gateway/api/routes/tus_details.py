"""The `@operation` arguments that the tus routes share, with a key and at an upload URL."""

from typing import Any

from gateway.api.operation import Binary
from gateway.http import tus

TAG = "Resumable uploads"
BYTES = Binary(tus.BODY_TYPE, required=False)
FILE_PROBLEMS = ("already_exists", "quota_exceeded", "in_progress", "infected")
DESCRIPTIONS = {
    "upload": "The last part of the `Location` from the upload's creation.",
    "Tus-Resumable": "The protocol's version, `1.0.0`.",
    "Tus-Version": "`1.0.0`.",
    "Tus-Extension": "The supported extensions.",
    "Tus-Max-Size": "The largest `Upload-Length`.",
    "Upload-Length": "The size of the whole file.",
    "Upload-Offset": "The bytes received. The last one counts only once the vendor has the file.",
    "Upload-Metadata": "Comma-separated pairs: a key, a space and the value in base64.",
    "Upload-Expires": "When an unfinished upload is removed.",
    "Attachment-Id": "The attachment's id, once the vendor has the file.",
    "X-HTTP-Method-Override": "`PATCH`, `HEAD` or `DELETE`.",
}
_PROGRESS = ("Upload-Offset", "Upload-Expires", "Attachment-Id")


def _arguments(
    *required: str, optional: tuple[str, ...] = (), problems: tuple[str, ...] = (), **more: Any
) -> dict[str, Any]:
    """Build the arguments for a tus operation that requires these headers."""
    return {
        "tag": TAG,
        "headers": ("Tus-Resumable", *required, *optional),
        "required_headers": ("Tus-Resumable", *required),
        "problems": ("unsupported_version", *problems),
        "descriptions": DESCRIPTIONS,
    } | more


_APPENDING: dict[str, Any] = {
    "body": BYTES,
    "status": 204,
    "reply_headers": _PROGRESS,
    "problems": ("offset_mismatch", *FILE_PROBLEMS),
}
OPTIONS: dict[str, Any] = {
    "tag": TAG,
    "status": 204,
    "reply_headers": ("Tus-Version", "Tus-Extension", "Tus-Max-Size"),
    "descriptions": DESCRIPTIONS,
}
CREATE = _arguments(
    "Upload-Length",
    optional=("Upload-Metadata", "Idempotency-Key"),
    problems=(*FILE_PROBLEMS, "idempotency_key_reused"),
    body=BYTES,
    status=201,
    reply_headers=_PROGRESS,
    descriptions=DESCRIPTIONS | {"Location": "The upload's path."},
)
INSPECT = _arguments(
    problems=("locked",), reply_headers=(*_PROGRESS, "Upload-Length", "Upload-Metadata")
)
APPEND = _arguments("Upload-Offset", **_APPENDING)
OVERRIDE = _arguments("X-HTTP-Method-Override", optional=("Upload-Offset",), **_APPENDING)
TERMINATE = _arguments(problems=("in_progress",), status=204)
