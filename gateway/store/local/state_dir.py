"""Saves values as files in `state_dir`, with one file for each key."""

import asyncio
import os
import re
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import aiofiles
import msgspec

from gateway.store.contract import Diagnosis, Edit, StoreUnavailable

_DAY = 86400
_UNWRITABLE_FOR_SECONDS = 2  # failed writes are retried well within this time


class StateDir:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._unwritable_until = 0.0

    @property
    def writable(self) -> bool:
        return time.monotonic() >= self._unwritable_until

    def note_failure(self) -> None:
        self._unwritable_until = time.monotonic() + _UNWRITABLE_FOR_SECONDS

    def path_of(self, key: str) -> Path:
        return self._path / re.sub(r"[^\w-]+", ".", key)

    async def load(self, key: str) -> bytes | None:
        try:
            async with aiofiles.open(self.path_of(key), "rb") as file:
                return await file.read()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StoreUnavailable(f"`state_dir` cannot be read: {error.strerror}.") from None

    async def save(self, key: str, value: bytes) -> None:
        try:
            await asyncio.to_thread(_write_durably, self.path_of(key), value)
        except OSError as error:
            self.note_failure()
            raise StoreUnavailable(f"`state_dir` cannot be written: {error.strerror}.") from None

    async def rewrite(self, pattern: str, edit: Edit) -> None:
        """Edit the files whose names match the glob `pattern`."""

        def rewrite_all() -> None:
            for path in self._path.glob(pattern):
                with suppress(FileNotFoundError):
                    if (held := path.read_bytes()) and (value := edit(held)) != held:
                        _write_durably(path, value)

        try:
            await asyncio.to_thread(rewrite_all)
        except OSError as error:
            raise StoreUnavailable(f"`state_dir` cannot be rewritten: {error.strerror}.") from None

    def diagnose(self) -> Diagnosis:
        try:
            self._path.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=self._path, buffering=0) as file:
                file.write(b"check")
        except OSError as error:
            text = f"It cannot be written: {error.strerror}."
            return Diagnosis(
                "FAIL", "state_dir", f"{text} Set `state_dir` to a writable directory."
            )
        return Diagnosis("ok", "state_dir", "writable")


class SavedSets:
    """Sets with one file each. Format 1 is a JSON object of each member's name and expiry time."""

    def __init__(self, files: StateDir) -> None:
        self._files = files
        self._known: dict[str, dict[str, float]] = {}
        self._lock = asyncio.Lock()

    async def add(self, key: str, name: str, until: float) -> None:
        async with self._lock:
            saved, now = await self._load(key), time.time()
            kept = {each: end for each, end in saved.items() if end > now} | {name: until}
            await self._files.save(key, msgspec.json.encode(kept))
            self._known[key] = kept

    async def read(self, key: str) -> dict[str, float]:
        if key not in self._known:
            async with self._lock:
                self._known[key] = await self._load(key)
        return self._known[key]

    async def _load(self, key: str) -> dict[str, float]:
        saved = await self._files.load(key)
        try:
            return {} if saved is None else msgspec.json.decode(saved, type=dict[str, float])
        except msgspec.DecodeError:
            name = self._files.path_of(key).name
            raise StoreUnavailable(f"The file {name} in `state_dir` is damaged.") from None


class SavedDurableValue:
    """A durable value in a file whose name holds the day on which the file is removed.

    `replace` is not atomic, so its callers must hold a lock.
    """

    def __init__(self, files: StateDir, name: str, until: float) -> None:
        self._files = files
        self._day_key = f"receipt:{int(until // _DAY) + 2}"
        self._key = f"{self._day_key}:{name}"

    async def read(self) -> bytes:
        return await self._files.load(self._key) or b""

    async def replace(self, expected: bytes, value: bytes) -> bool:
        if await self.read() not in (expected, value):
            return False
        await self._files.save(self._key, value)
        if await self._files.load(self._day_key) is None:  # true about once a day
            await self._files.save(self._day_key, b"")
            await asyncio.to_thread(self._remove_old)
        return True

    def _remove_old(self) -> None:
        for path in self._files.path_of(self._key).parent.glob("receipt.*"):
            with suppress(OSError, ValueError):
                if int(path.name.split(".")[1]) * _DAY <= time.time():
                    path.unlink()


def _write_durably(path: Path, value: bytes) -> None:
    """Replace a file atomically, and flush both the file and its directory to disk."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".draft-")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(value)
            file.flush()
            os.fsync(descriptor)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    directory = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)
