"""How the path parts and headers are described. The examples work in the sandbox."""

from typing import Any

from adapters.ids import Ref

Schema = dict[str, Any]

_TEXT = {"type": "string"}


def _parameter(place: str, name: str, description: str, example: str | None = None) -> Schema:
    parameter: Schema = {"name": name, "in": place, "description": description, "schema": _TEXT}
    if place == "path":
        parameter["required"] = True
    return parameter | ({"example": example} if example else {})


PATH_PARTS = {
    name: _parameter("path", name, description, example)
    for name, description, example in (
        ("connection", "A name from `GET /v1/connections`.", "bullhorn"),
        ("id", "An `id` from a list or an upload.", Ref("Candidate/123", "201").id),
        ("target", "A 4hse entity's UUID, or an hh.ru resume's id.", None),
        ("token", "The end of a shared URL.", None),
    )
}
# Only vendors with links can run these routes' examples.
LINK_EXAMPLES = {
    "connection": "4hse",
    "id": Ref("/projects/demo/", "fire-safety-certificate.pdf").id,
    "target": "3f2b8c1e-5a47-4d09-9c36-7e1f0a2b4c58",
}
REQUEST_HEADERS = {
    name: _parameter("header", name, description)
    for name, description in {
        "Cache-Control": "`no-cache` reads through to the vendor.",
        "If-None-Match": "An earlier `ETag`; the reply is 304 if nothing has changed.",
        "Range": "One range, such as `bytes=0-1023`; the reply is then 206.",
        "Idempotency-Key": "Any unique text. A repeat within 24 hours gets the first result.",
        "Content-Digest": "`sha-256=:<base64>:` of the file. On a mismatch nothing is stored.",
        "X-Vendor-Token": 'The user\'s own token, on a connection with `auth = "caller"`.',
    }.items()
}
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
BODY_EXAMPLES: dict[str, Schema] = {
    "Changes": {"description": "Checked by the recruiter"},
    "NewFolder": {"parent": "/projects/demo/", "name": "Training"},
    "Destination": {"connection": "4hse", "parent": "/projects/demo/", "on_conflict": "rename"},
    "ShareRequest": {"expires_in": 900},
}
