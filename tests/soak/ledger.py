"""What callers were told, and its comparison with what the vendors hold."""

import hashlib
from dataclasses import dataclass

from tests.soak.report import Breach


@dataclass(eq=False)
class File:
    """A file as its only writer knows it. Its label is `<mark>-<serial>`, and the mark stays."""

    vendor: str
    parent: str
    label: str
    data: bytes
    id: str = ""
    acknowledged: bool = True  # false if the last write was only found to have happened

    @property
    def path(self):
        return f"/v1/connections/{self.vendor}/attachments/{self.id}"


def label_field(vendor):
    return "description" if vendor == "hh" else "name"


def mark_of(label):
    return label.partition("-")[0]


class Ledger:
    def __init__(self, vendors, report):
        self.files = {}
        self._vendors = vendors
        self._report = report
        self._deleted = set()
        self._written_off = set()  # marks that were reported once, and are not looked at again

    def stored(self, file):
        self.files[mark_of(file.label)] = file

    def deleted(self, file):
        self._deleted.add(mark_of(file.label))
        del self.files[mark_of(file.label)]

    def write_off(self, file):
        self._written_off.add(mark_of(file.label))
        self.files.pop(mark_of(file.label), None)

    def verify(self, file):
        """Whether the vendor holds this file once, as it was last written."""
        mark = mark_of(file.label)
        copies = [held for held in self._held(file.vendor) if mark_of(held[0]) == mark]
        expected = (file.label, file.parent, hashlib.sha256(file.data).hexdigest())
        found = [(label, stored.parent, stored.sha256) for label, stored in copies]
        if found == [expected]:
            return True
        breach = Breach.DUPLICATE if len(found) > 1 else Breach.LOST
        self._report.breach(breach, f"{file.vendor}: expected {expected}, found {found}")
        self.write_off(file)
        return False

    def audit(self):
        for file in list(self.files.values()):
            self.verify(file)
        for vendor in self._vendors:
            for label, _ in self._held(vendor):
                mark = mark_of(label)
                if mark in self._deleted:
                    self._report.breach(Breach.LOST, f"{vendor}: {label} outlived its delete")
                elif mark not in self.files and mark not in self._written_off:
                    self._report.breach(Breach.DUPLICATE, f"{vendor}: no caller knows of {label}")
        self._report.figures["files compared at the end"] = (
            f"{len(self.files)} kept, {len(self._deleted)} deleted"
        )

    def _held(self, vendor):
        field = label_field(vendor)
        return [(getattr(each, field) or "", each) for each in self._vendors[vendor].files()]
