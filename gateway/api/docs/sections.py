"""The sections of the docs page, in the order in which an admin needs them.

Sections are separate from tags, which cannot change: generated clients name modules after them.
"""

from gateway.api.operation import Access, Operation
from gateway.api.routes.tus_details import TAG as TUS

_STATUS, _FILES, _URLS, _PROTOCOL = "Status", "Files", "Signed URLs", "Protocol details"
_SECTIONS = {
    _STATUS: "Is all well, and what can each connection do?",
    _FILES: "Find, download, upload, change and delete.",
    "Folders and links": "On the vendors that have them.",
    _URLS: "Let someone without a key download or send one file.",
    "Administration": "Repair, revoke and erase.",
    "Events": "What has changed.",
    _PROTOCOL: "For programs: tus, HEAD, preflights and probes. Use a tus client to try tus.",
}
_BY_TAG = {
    "Connections": _STATUS,
    "Attachments": _FILES,
    "Content": _FILES,
    "Sharing": _URLS,
    "Upload URLs": _URLS,
    TUS: _PROTOCOL,
}
_BY_ID = {"admin_status": _STATUS, "check_connection": _STATUS}
SECTIONS = [{"name": name, "description": text} for name, text in _SECTIONS.items()]


def section_of(operation: Operation) -> str:
    if operation.method in ("HEAD", "OPTIONS") or operation.access is Access.PROBE:
        return _PROTOCOL
    return _BY_ID.get(operation.id) or _BY_TAG.get(operation.tag, operation.tag)
