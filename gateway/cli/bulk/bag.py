"""A backup as a BagIt bag (RFC 8493). This is a stored format, and `bag-info.txt` has its version.

    data/<parent>/<name>   the files; once written, one never moves and never gets other bytes
    attachments.jsonl      a `BagEntry` for each file, from which the manifest is made
    folders.jsonl          a `BagEntry` for each folder, without `sha256`
    .unfinished/           only while an export runs, or after it was killed

A download goes to `.unfinished/` and is synced. Its entry is then added to the journal there, and
only after that is the file renamed into `data/`. So `data/` holds no partial or unknown file, and
a journal line is valid only if its file exists. `save` merges the journal into the other lists.
"""

import asyncio
import hashlib
import itertools
import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from adapters.model import Attachment, timestamp
from adapters.names import CONTROL_CHARACTER
from gateway.cli.bulk import disk
from gateway.cli.bulk.bag_info import BagInfo
from gateway.cli.bulk.bag_paths import PAYLOAD, BagPaths
from gateway.cli.bulk.errors import InputError, ItemError, describe_error

DECLARATION, INFO = "bagit.txt", "bag-info.txt"
MANIFEST, TAG_MANIFEST = "manifest-sha256.txt", "tagmanifest-sha256.txt"
FILES, FOLDERS = "attachments.jsonl", "folders.jsonl"
_UNFINISHED = ".unfinished"
_DECLARATION_LINES = (b"BagIt-Version: 1.0", b"Tag-File-Character-Encoding: UTF-8")

BagMode = Literal["read", "write", "dry_run"]


class BagEntry(Struct, kw_only=True, omit_defaults=True):
    path: str
    sha256: Annotated[str, Meta(pattern="^[0-9a-f]{64}$")] | None = None
    attachment: Attachment
    removed_at: str | None = None

    def __post_init__(self) -> None:
        top, *parts = self.path.split("/")
        is_plain = not ({"", ".", ".."} & set(parts) or CONTROL_CHARACTER.search(self.path))
        if top != PAYLOAD or not parts or not is_plain:
            raise ValueError(f"`path` is not a path below {PAYLOAD}/")
        if (self.sha256 is None) != (self.attachment.kind == "folder"):
            raise ValueError("each file needs a `sha256`, and a folder has none")


_decode_entry = msgspec.json.Decoder(BagEntry).decode


@contextmanager
def open_bag(root: Path, mode: BagMode) -> Iterator["Bag"]:
    """Lock the bag and read its entries. Unless `mode` is `read`, it need not exist yet."""
    with ExitStack() as stack:
        try:
            exists = (root / DECLARATION).is_file()
            if not exists and mode == "read":
                raise InputError(f"{root} is not an export: it has no {DECLARATION}.")
            if not exists and root.exists() and set(os.listdir(root)) - {"lost+found", DECLARATION}:
                raise InputError(f"{root} is neither empty nor an export. Choose another folder.")
            is_new = not root.exists()
            if mode == "write":
                disk.make_folder(root)
            if exists or mode == "write":
                stack.enter_context(disk.locked(root / DECLARATION, root, create=not exists))
            bag = Bag(root, stack.enter_context(disk.scratch_database()))
            if (root / INFO).exists() or mode == "read" or not _has_no_payload(root):
                bag.load()
        except OSError as error:
            raise InputError(describe_error(error)) from None
        try:
            yield bag
        except InputError:
            if is_new and mode == "write":  # a typing mistake leaves no folder behind
                (root / DECLARATION).unlink()
                root.rmdir()
            raise


def _has_no_payload(root: Path) -> bool:
    """This is also true of a bag whose first export was killed before its first file."""
    return not any(root.glob(f"{PAYLOAD}/*"))


class Bag:
    """An open bag. Its entries are kept in a scratch database until `save` writes them out."""

    def __init__(self, root: Path, database: sqlite3.Connection) -> None:
        self.root = root
        self.database = database
        self.info: BagInfo | None = None
        self.paths = BagPaths(root, database)
        self.is_unfinished = (root / _UNFINISHED).exists()
        self._payload = os.path.realpath(root) + f"/{PAYLOAD}/"
        self._journal = root / _UNFINISHED / "journal.jsonl"
        self._download_numbers = itertools.count()
        self._writers = ThreadPoolExecutor(16)
        database.execute("CREATE TABLE entries (path UNIQUE, id, sha256, removed, line)")
        database.execute("CREATE INDEX entries_by_id ON entries (id)")

    def load(self) -> None:
        self.info = BagInfo.read(self.root / INFO)
        for name in (FILES, FOLDERS):
            with (self.root / name).open("rb") as lines:
                for number, line in enumerate(lines, 1):
                    try:
                        entry = _decode_entry(line) if line.strip() else None
                    except (msgspec.DecodeError, UnicodeError) as error:
                        raise InputError(f"{self.root / name}, line {number}: {error}.") from None
                    if entry is not None and not self._was_pruned(entry):
                        self._load_entry(entry)
        for entry in self._journal_entries():
            self._load_entry(entry)
            disk.sync((self.root / entry.path).parent)

    def entries(self, where: str = "true", *values: str) -> Iterator[BagEntry]:
        """Return the entries that match an SQL condition, ordered by path."""
        select = f"SELECT line FROM entries WHERE {where} ORDER BY path"
        return (_decode_entry(line) for [line] in self.database.execute(select, values))

    def files(self) -> Iterator[BagEntry]:
        return self.entries("sha256 NOTNULL")

    def count_files(self) -> int:
        return int(self.database.execute("SELECT count(sha256) FROM entries").fetchone()[0])

    def versions(self, attachment_id: str) -> list[BagEntry]:
        """Return all entries of an attachment. All but at most one are marked as removed."""
        return list(self.entries("id = ?", attachment_id))

    def locate(self, path: str) -> Path:
        if not f"{os.path.realpath(self.root / path)}/".startswith(self._payload):
            raise ItemError("A symbolic link leads this path out of the bag.")
        return self.root / path

    def changed_tag_files(self) -> list[str]:
        """Return the tag files whose checksums no longer match the tag manifest."""
        if self.is_unfinished or not (self.root / TAG_MANIFEST).exists():
            return []
        listed = (self.root / TAG_MANIFEST).read_text("utf-8", "replace").splitlines()
        names = (DECLARATION, INFO, MANIFEST, FILES, FOLDERS)
        return [name for name in names if f"{self._sha256_of(name)}  {name}" not in listed]

    def put(self, entry: BagEntry) -> None:
        """Add or update an entry. Unless it is a removed one, it replaces the current version."""
        if entry.removed_at is None:
            same = "id = ? AND path != ? AND NOT removed"
            for replaced in list(self.entries(same, entry.attachment.id, entry.path)):
                self.mark_removed(replaced)
        self.database.execute(
            "REPLACE INTO entries VALUES (?, ?, ?, ?, ?)",
            (
                entry.path,
                entry.attachment.id,
                entry.sha256,
                entry.removed_at is not None,
                msgspec.json.encode(entry),
            ),
        )

    def mark_removed(self, entry: BagEntry) -> None:
        self.put(replace(entry, removed_at=timestamp(datetime.now(UTC))))

    def begin(self) -> None:
        """Get ready to add files. A new bag, or one whose export was killed, is saved first."""
        if self.is_unfinished or not (self.root / INFO).exists():
            with suppress(PermissionError):  # the root of a volume may be someone else's
                self.root.chmod(0o700)
            self.save()
        disk.make_folder(self.root / _UNFINISHED)
        disk.write_lines(self._journal, ())
        disk.sync(self._journal.parent)

    def new_download(self) -> Path:
        return self.root / _UNFINISHED / f"{next(self._download_numbers)}.part"

    async def add_file(self, entry: BagEntry, download: Path) -> None:
        """Move a finished download into `data/`. `finish` adds its entry from the journal."""
        target = self.locate(entry.path)

        def commit() -> None:
            disk.sync(download)
            with disk.create_private(self._journal, os.O_APPEND) as journal:
                # The line break comes first, to end a line that a full disk has cut short.
                journal.write(b"\n" + msgspec.json.encode(entry))
            disk.sync(self._journal)
            disk.make_folder(target.parent)
            download.replace(target)
            disk.sync(target.parent)

        await asyncio.wrap_future(self._writers.submit(commit))

    def add_folder(self, folder: Attachment) -> None:
        path = self.paths.folder(folder.parent + folder.name)
        disk.make_folder(self.locate(path))
        self.put(BagEntry(path=path, attachment=folder))

    def finish(self) -> None:
        self._writers.shutdown()
        for entry in self._journal_entries():
            self.put(entry)
        self.save()

    def prune(self, should_prune: Callable[[BagEntry], bool]) -> int:
        """Delete the removed entries that `should_prune` accepts. Return the number of files."""
        self.begin()
        paths = [(e.path, e.sha256) for e in self.entries("removed") if should_prune(e)]
        for path, sha256 in reversed(paths):  # so that a folder comes after its contents
            target = self.locate(path)
            self.database.execute("DELETE FROM entries WHERE path = ?", (path,))
            if sha256 is not None:
                with suppress(FileNotFoundError):
                    target.unlink()
                    disk.sync(target.parent)  # or a crash could restore the file without its entry
                path = path.rpartition("/")[0]
            with suppress(OSError):  # raised at the first folder that is not empty
                while path != PAYLOAD and not any(self.entries("path = ?", path)):
                    (self.root / path).rmdir()
                    path = path.rpartition("/")[0]
        self.save()
        return sum(sha256 is not None for _, sha256 in paths)

    def save(self) -> None:
        assert self.info is not None
        work = self.root / _UNFINISHED
        disk.make_folder(work)
        disk.make_folder(self.root / PAYLOAD)
        for leftover in work.glob("*.part"):  # first, since the disk may be full
            leftover.unlink()
        files = "FROM entries WHERE sha256 NOTNULL ORDER BY path"
        size = sum(map(self._size_of, self._column(f"SELECT path {files}")))
        contents = {
            FILES: self._column(f"SELECT line {files}"),
            FOLDERS: self._column("SELECT line FROM entries WHERE sha256 ISNULL ORDER BY path"),
            MANIFEST: self._column(f"SELECT CAST(sha256 || '  ' || path AS BLOB) {files}"),
            INFO: iter(self.info.lines(size, self.count_files())),
        }
        sums = {name: disk.write_lines(work / f"{name}.part", contents[name]) for name in contents}
        if not (self.root / DECLARATION).stat().st_size:  # written in place, since it is locked
            disk.write_lines(self.root / DECLARATION, _DECLARATION_LINES)
        sums[DECLARATION] = self._sha256_of(DECLARATION)
        tags = (f"{sha256}  {name}".encode() for name, sha256 in sums.items())
        disk.write_lines(work / f"{TAG_MANIFEST}.part", tags)
        for name in (*contents, TAG_MANIFEST):
            (work / f"{name}.part").replace(self.root / name)
        disk.sync(self.root)
        shutil.rmtree(work)
        disk.sync(self.root)
        self.is_unfinished = False

    def _column(self, select: str) -> Iterator[bytes]:
        return (value for [value] in self.database.execute(select))

    def _size_of(self, path: str | bytes) -> int:
        with suppress(OSError):
            return os.stat(f"{self.root}/{os.fsdecode(path)}").st_size
        return 0

    def _sha256_of(self, name: str) -> str:
        with suppress(FileNotFoundError), (self.root / name).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
        return ""

    def _load_entry(self, entry: BagEntry) -> None:
        self.put(entry)
        attachment = entry.attachment
        if attachment.kind == "folder":
            self.paths.register_folder(attachment.parent + attachment.name, entry.path)
        else:
            self.paths.register(attachment.parent, entry.path)

    def _was_pruned(self, entry: BagEntry) -> bool:
        """Whether a run deleted this entry's file and was killed before it could save."""
        prunable = self.is_unfinished and entry.removed_at is not None
        return prunable and not (self.root / entry.path).exists()

    def _journal_entries(self) -> Iterator[BagEntry]:
        with suppress(FileNotFoundError), self._journal.open("rb") as lines:
            for line in lines:
                with suppress(msgspec.DecodeError, UnicodeError):
                    entry = _decode_entry(line)
                    if os.path.isfile(f"{self.root}/{entry.path}"):
                        yield entry
