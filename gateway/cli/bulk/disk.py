"""File helpers: private permissions, durable writes, locks and the scratch database."""

import asyncio
import fcntl
import hashlib
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO

from gateway.cli.bulk.errors import InputError

_BLOCK_SIZE = 4 << 20


def create_private(path: Path, flags: int = os.O_TRUNC) -> BinaryIO:
    return open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW | flags, 0o600), "wb")


def make_folder(path: Path) -> None:
    """Create a private folder and its ancestors, which `Path.mkdir` would leave readable by all."""
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(0o700, exist_ok=True)
        sync(path.parent)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_lines(path: Path, lines: Iterable[bytes]) -> str:
    """Write and sync a file, and return its SHA-256."""
    sha256 = hashlib.sha256()
    with create_private(path) as file:
        for line in lines:
            file.write(line + b"\n")
            sha256.update(line + b"\n")
    sync(path)
    return sha256.hexdigest()


async def sha256_of(path: Path) -> str:
    """Hash a file one block at a time, so that Ctrl-C need not wait for a large file."""
    sha256 = hashlib.sha256()

    def read_block() -> bool:
        block = file.read(_BLOCK_SIZE)
        sha256.update(block)
        return len(block) == _BLOCK_SIZE

    with path.open("rb") as file:
        while await asyncio.to_thread(read_block):
            pass
    return sha256.hexdigest()


@contextmanager
def locked(path: Path, label: Path, *, create: bool = False) -> Iterator[None]:
    """Lock `path` against other runs. The kernel frees the lock however the process ends."""
    # NFS locks a file only if it is open for writing.
    flags = os.O_RDWR | os.O_CREAT if create or os.access(path, os.W_OK) else os.O_RDONLY
    descriptor = os.open(path, flags, 0o600)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{label} is in use by another run. Wait until that has ended."
            ) from None
        yield
    finally:
        os.close(descriptor)


def scratch_database() -> closing[sqlite3.Connection]:
    """Open a temporary database, so that memory does not grow with the number of files.

    SQLite unlinks the file as soon as it has opened it.
    """
    database = sqlite3.connect("", isolation_level=None)
    database.executescript("PRAGMA journal_mode = OFF; BEGIN")
    return closing(database)
