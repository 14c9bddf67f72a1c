"""Reads bags and reports without the code under test."""

import csv
import hashlib
import json
from typing import NamedTuple

import bagit

SIGN_IN = ("login_info", "authorize", "token", "login")


class Finished(NamedTuple):
    code: int
    out: str
    err: str


def entries(bag, name="attachments.jsonl"):
    return [json.loads(line) for line in (bag / name).read_bytes().splitlines()]


def bag_files(bag, *, removed=False):
    """Parent, name and bytes of each file in a bag, which must be valid."""
    bagit.Bag(str(bag)).validate()
    found = []
    for entry in entries(bag):
        data = (bag / entry["path"]).read_bytes()
        assert hashlib.sha256(data).hexdigest() == entry["sha256"]
        if ("removed_at" in entry) == removed:
            found.append((entry["attachment"]["parent"], entry["attachment"]["name"], data))
    return sorted(found)


def vendor_files(simulator, below=""):
    files = (file for file in simulator.files() if file.parent.startswith(below))
    return sorted((file.parent, file.name, file.read()) for file in files)


def report_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def api_calls(simulator):
    return simulator.calls.count() - simulator.calls.count(*SIGN_IN)


def add_cvs(simulator, files, parents, size=20):
    """As in a real account, a candidate's files are far apart in the order of their ids."""
    for number in range(files):
        data = f"file {number} ".encode().ljust(size, b".")
        simulator.add_file(f"Candidate/{1000 + number % parents}", f"cv-{number}.pdf", data)


def candidates(count):
    return [f"Candidate/{1000 + number}" for number in range(count)]
