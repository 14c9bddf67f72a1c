"""The tenant's records and their files."""

import itertools
import time
import uuid
from pathlib import PurePosixPath
from typing import Any

from gateway.sandbox.base.blobs import Blob, StoredFile
from gateway.sandbox.base.listings import ListingCache
from gateway.sandbox.bullhorn.schema import PARENT_TYPES, parent_field
from gateway.sandbox.bullhorn.switches import BullhornSwitches

API_USER = {"id": 7, "firstName": "Sandbox", "lastName": "User", "name": "Sandbox User"}


def type_of(parent: str) -> str:
    return parent.partition("/")[0]


def extension_of(name: str) -> str:
    return PurePosixPath(name).suffix


class Tenant:
    def __init__(self, switches: BullhornSwitches) -> None:
        self._switches = switches
        # Both are keyed by parent, such as "Candidate/123".
        self.parents: dict[str, dict[str, Any]] = {}
        self._files_of: dict[str, list[StoredFile]] = {}
        # The parents as the search index has them.
        self.indexed: dict[str, dict[str, Any]] = {}
        # All files by id, including deleted ones.
        self.files: dict[str, StoredFile] = {}
        # The SHA-256 of all content that a public record has ever had.
        self.published: set[str] = set()
        # The ids of files that no list shows yet.
        self._hidden: set[str] = set()
        self._ids = itertools.count(201)
        self._listings: ListingCache[StoredFile] = ListingCache()

    def add_parent(self, parent: str, fields: dict[str, Any]) -> None:
        if parent not in self.parents:
            kind, _, number = parent.partition("/")
            if kind not in PARENT_TYPES or not number.isdecimal():
                raise ValueError(f"{parent!r} is not a Bullhorn parent such as 'Candidate/123'")
            label = f"{kind} {number}"
            self._files_of[parent] = []
            self.parents[parent] = {
                "id": int(number),
                "firstName": kind,
                "lastName": number,
                "name": label,
                "title": label,
                "status": "Active",
                "isDeleted": False,
                "dateAdded": _now(),
            }
        self.parents[parent].update(fields)
        if not self._switches.search_index_lags:
            self.indexed[parent] = dict(self.parents[parent])

    def parent_record(self, parent: str) -> dict[str, Any]:
        """Return a parent's fields, with `parsedResumeFile` expanded to that file's record."""
        record = self.parents[parent]
        file = record.get("parsedResumeFile")
        return record | {"parsedResumeFile": self.record(file)} if file else record

    def add(
        self, parent: str, name: str, content_type: str, blob: Blob, fields: dict[str, Any]
    ) -> StoredFile:
        defaults = {
            "description": None,
            "type": None,
            "externalID": "portfolio",
            "fileExtension": extension_of(name),
            "fileType": "SAMPLE".ljust(15),
            "dateAdded": _now(),
            "distribution": "internal",
            "directory": "4659/sandbox/",
            "uuid": str(uuid.uuid4()).upper(),
            "fileOwner": API_USER,
            "isOpen": True,
            "isEncrypted": True,
        } | dict.fromkeys(("isDeleted", "isPrivate", "isExternal", "isCopied", "isSendOut"), False)
        file = StoredFile(parent, name, str(next(self._ids)), content_type, blob, defaults | fields)
        self.files[file.vendor_id] = file
        self._files_of[parent].append(file)
        self.edit(file, {})
        return file

    def update(
        self, file: StoredFile, name: str, content_type: str, blob: Blob, fields: dict[str, Any]
    ) -> None:
        file.blob.remove()
        file.name, file.content_type, file.blob = name, content_type, blob
        self.edit(file, fields)

    def edit(self, file: StoredFile, fields: dict[str, Any]) -> None:
        file.fields.update(fields)
        if not file.fields["isPrivate"]:
            self.published.add(file.blob.sha256)
        self._listings.clear()

    def set_listed(self, file: StoredFile, *, listed: bool) -> None:
        (self._hidden.discard if listed else self._hidden.add)(file.vendor_id)
        self._listings.clear()

    def delete(self, file: StoredFile) -> None:
        file.fields["isDeleted"] = True
        # The delete is soft, so the bytes are kept if deleted files can still be read.
        if not self._switches.deleted_files_readable:
            file.blob.remove()
        self._listings.clear()

    def readable(self, parent_type: str, file_id: str) -> StoredFile | None:
        file = self.files.get(file_id)
        if file is None or type_of(file.parent) != parent_type:
            return None
        if file.fields["isDeleted"]:
            return (
                file if self._switches.deleted_files_readable and file.blob.path.exists() else None
            )
        return file

    def listing(self, parents: list[str], order: list[str], *, deleted: bool) -> list[StoredFile]:
        def build() -> list[StoredFile]:
            rows = [
                (self.record(file), file)
                for parent in parents
                for file in self._files_of[parent]
                if (deleted or not file.fields["isDeleted"]) and file.vendor_id not in self._hidden
            ]
            for term in reversed(order):
                _sort(rows, term.lstrip("-"), descending=term.startswith("-"))
            return [file for _, file in rows]

        return self._listings.get((tuple(parents), tuple(order), deleted), build)

    def record(self, file: StoredFile) -> dict[str, Any]:
        """Return every field of the file's attachment entity."""
        main_type, _, subtype = file.content_type.partition("/")
        return {
            "id": int(file.vendor_id),
            "name": file.name,
            "contentType": main_type,
            "contentSubType": subtype,
            "fileSize": file.size + self._switches.file_size_offset,
            parent_field(type_of(file.parent)): self.parents[file.parent],
        } | file.fields


def _sort(rows: list[tuple[dict[str, Any], StoredFile]], name: str, *, descending: bool) -> None:
    rows.sort(key=lambda row: (row[0].get(name) is not None, row[0].get(name)), reverse=descending)


def _now() -> int:
    return int(time.time() * 1000)
