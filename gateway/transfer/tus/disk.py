"""Blocking file operations for a volume that other replicas use too."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from errno import EAGAIN
from pathlib import Path

_LOCK_WAIT_SECONDS = 3
_LOCK_POLL_SECONDS = 0.002


@contextmanager
def opened(path: Path, flags: int = os.O_RDWR) -> Iterator[int]:
    """Open a file for one operation, so that NFS shows other replicas' writes to it.

    This also means that a cancelled request leaks no descriptor.
    """
    descriptor = os.open(path, flags, 0o600)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def locked(path: Path, flags: int = os.O_RDWR) -> Iterator[int]:
    """Open and lock a file. It polls with a deadline, so a frozen holder cannot block a thread."""
    deadline = time.monotonic() + _LOCK_WAIT_SECONDS
    with opened(path, flags) as descriptor:
        while not try_lock(descriptor):
            if time.monotonic() > deadline:
                raise OSError(EAGAIN, "another replica does not let go of a file")
            time.sleep(_LOCK_POLL_SECONDS)
        yield descriptor


def try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def write_at(descriptor: int, data: bytes, offset: int) -> None:
    rest = memoryview(data)
    while rest:
        written = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[written:], offset + written


def sync(*paths: Path) -> None:
    for path in paths:
        with opened(path, os.O_RDONLY) as descriptor:
            os.fsync(descriptor)
