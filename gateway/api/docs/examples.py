"""The examples in the OpenAPI document.

The examples of reads work on the sandbox's sample data. Those of writes must change nothing if
someone executes them on a real account, so they leave their target blank or have no effect.
"""

from typing import Any

from adapters.ids import Ref
from gateway.api.operation import Operation
from gateway.http import tus

_CANDIDATE = "Candidate/123"
_ON_4HSE = ("create_folder", "link", "unlink")
_RESUME = Ref(_CANDIDATE, "201")
_ATTACHMENT: dict[str, Any] = {
    "id": _RESUME.id,
    "connection": "bullhorn",
    "parent": _CANDIDATE,
    "kind": "file",
    "name": "Résumé.pdf",
    "content_type": "application/pdf",
    "size": 48213,
    "description": None,
    "category": "Resume",
    "external_id": None,
    "private": False,
    "status": "ready",
    "created_at": "2026-03-02T09:30:00.000Z",
    "renditions": [],
    "vendor_id": _RESUME.key,
    "vendor_data": {},
}

HEADER_EXAMPLES = {"Tus-Resumable": tus.VERSION}
BODY_EXAMPLES: dict[str, dict[str, Any]] = {
    "Changes": {},
    "NewFolder": {"parent": "", "name": ""},
    "Destination": {"connection": "", "parent": ""},
    "ErasureRequest": {"parent": _CANDIDATE, "dry_run": True},
    "Skip": {"event_id": "evt_..."},
    "Replay": {"since": "2099-01-05T09:30:00Z"},
    "ShareRequest": {"expires_in": 900},
    "UploadUrlRequest": {
        "parent": "",
        "max_size": 10_000_000,
        "content_types": ["application/pdf"],
    },
}
REPLY_EXAMPLES: dict[str, dict[str, Any]] = {
    "Attachment": _ATTACHMENT,
    "Page": {"items": [_ATTACHMENT], "next_cursor": None},
    "Problem": {
        "status": 400,
        "title": "Invalid request",
        "detail": "`parent` is required.",
        "code": "invalid_request",
        "retryable": False,
        "request_id": "5f0c2a9d81e34b77",
        "type": "urn:attachment-gateway:problem:invalid_request",
    },
}


def path_examples(operation: Operation) -> dict[str, Any]:
    connection = {"connection": "4hse" if operation.id in _ON_4HSE else "bullhorn"}
    return connection if operation.writes else connection | {"id": _RESUME.id}
