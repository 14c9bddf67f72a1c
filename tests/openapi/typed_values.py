"""What a person types for each write, whose target the docs page leaves blank."""

from adapters.ids import Ref
from gateway.api.routes import OPERATIONS

_CANDIDATE, _PROJECT = "Candidate/123", "/projects/demo/"
_RESUME = {"id": Ref(_CANDIDATE, "201").id}
_LINK = {
    "connection": "4hse",
    "id": Ref(_PROJECT, "fire-safety-certificate.pdf").id,
    "target": "3f2b8c1e-5a47-4d09-9c36-7e1f0a2b4c58",
}
# These act on a webhook with a receiver, and have tests of their own.
WEBHOOK_REPAIRS = ("skip_webhook_event", "replay_webhook")
# By operation: its parameters, and its JSON as "body".
TYPED = {each.id: {} for each in OPERATIONS} | {
    "upload": {"parent": _CANDIDATE},
    "update_attachment": _RESUME | {"body": {"description": "Checked by the recruiter"}},
    "delete_attachment": {"id": Ref(_CANDIDATE, "202").id},  # a file that no other step needs
    "replace_content": _RESUME,
    "copy_attachment": _RESUME | {"body": {"connection": "4hse", "parent": _PROJECT}},
    "create_folder": {"connection": "4hse", "body": {"parent": _PROJECT, "name": "Training"}},
    "link": _LINK,
    "unlink": _LINK,
    "share": _RESUME,
    "create_upload_url": {"body": {"parent": _CANDIDATE}},
    "end_client_urls": {"name": "app"},
    "erase_parent": {"body": {"parent": _CANDIDATE, "dry_run": True}},
}
