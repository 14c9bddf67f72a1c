"""The examples in the document. Run from top to bottom, all work on the sandbox's sample data."""

from typing import Any

from adapters.ids import Ref

_CANDIDATE = "Candidate/123"
_PROJECT = "/projects/demo/"
_RESUME = Ref(_CANDIDATE, "201")
_LINK = {
    "connection": "4hse",
    "id": Ref(_PROJECT, "fire-safety-certificate.pdf").id,
    "target": "3f2b8c1e-5a47-4d09-9c36-7e1f0a2b4c58",
}
_USUAL_PATH = {"connection": "bullhorn", "id": _RESUME.id}
_OTHER_PATHS = {
    "delete_attachment": {"id": Ref(_CANDIDATE, "202").id},  # a file that no other example needs
    "create_folder": {"connection": "4hse"},
    "link": _LINK,
    "unlink": _LINK,
}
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

BODY_EXAMPLES: dict[str, dict[str, Any]] = {
    "Changes": {"description": "Checked by the recruiter"},
    "NewFolder": {"parent": _PROJECT, "name": "Training"},
    "Destination": {"connection": "4hse", "parent": _PROJECT, "on_conflict": "rename"},
    "ShareRequest": {"expires_in": 900},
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


def path_examples(operation_id: str) -> dict[str, str]:
    return _USUAL_PATH | _OTHER_PATHS.get(operation_id, {})
