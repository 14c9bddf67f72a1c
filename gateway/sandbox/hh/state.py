"""Users, their artifacts and their resumes."""

import itertools
import time
from dataclasses import dataclass, field
from typing import Any

from gateway.sandbox.base.blobs import Blob, StoredFile
from gateway.sandbox.hh.switches import HhSwitches

KINDS = ("photo", "portfolio")
_SIGNATURES = {
    b"\xff\xd8\xff": "image/jpeg",
    b"\x89PNG\r\n\x1a\n": "image/png",
    b"8BPS": "image/psd",
    b"GIF8": "image/gif",
}


def recognise_format(blob: Blob) -> str | None:
    head = blob.head(8)
    return next((kind for magic, kind in _SIGNATURES.items() if head.startswith(magic)), None)


@dataclass(eq=False, slots=True)
class Resume:
    id: str
    title: str
    photo: StoredFile | None = None
    portfolio: list[StoredFile] = field(default_factory=list)


@dataclass(eq=False, slots=True)
class User:
    id: str
    is_applicant: bool
    artifacts: dict[str, list[StoredFile]] = field(
        default_factory=lambda: {kind: [] for kind in KINDS}
    )
    resumes: dict[str, Resume] = field(default_factory=dict)


@dataclass(slots=True)
class _Processing:
    started: float
    delay: float
    outcome: str


class Artifacts:
    """The artifacts of all users."""

    def __init__(self, switches: HhSwitches) -> None:
        self._switches = switches
        self._by_id: dict[str, tuple[User, StoredFile]] = {}
        self._processing: dict[StoredFile, _Processing] = {}
        self._ids = itertools.count(14_001)

    def add(
        self,
        owner: User,
        kind: str,
        name: str,
        content_type: str,
        blob: Blob,
        fields: dict[str, Any],
    ) -> StoredFile:
        fields = {"state": "ok", "description": None} | fields
        number = next(self._ids)
        file = StoredFile(
            kind, name, f"{self._switches.id_prefix}{number}", content_type, blob, fields
        )
        owner.artifacts[kind].append(file)
        self._by_id[file.vendor_id] = owner, file
        return file

    def find(self, artifact_id: str, owner: User | None = None) -> StoredFile | None:
        found = self._by_id.get(artifact_id)
        return found[1] if found and owner in (None, found[0]) else None

    def remove(self, file: StoredFile) -> None:
        owner, _ = self._by_id.pop(file.vendor_id)
        owner.artifacts[file.parent].remove(file)
        self._processing.pop(file, None)
        file.blob.remove()
        if self._switches.delete_detaches:
            for resume in owner.resumes.values():
                resume.photo = None if resume.photo is file else resume.photo
                resume.portfolio = [image for image in resume.portfolio if image is not file]

    def start_processing(self, file: StoredFile) -> None:
        outcome = "failed" if self._switches.processing_fails else "ok"
        file.fields["state"] = "processing"
        self._processing[file] = _Processing(
            time.monotonic(), self._switches.processing_delay, outcome
        )

    def settle(self) -> None:
        """Finish the processing that is due. Reads call this, so that no timers are needed."""
        now = time.monotonic()
        for file, work in list(self._processing.items()):
            if now - work.started >= min(work.delay, self._switches.processing_delay):
                file.fields["state"] = work.outcome
                del self._processing[file]
