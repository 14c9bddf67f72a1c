"""Creates, loads and expires tus uploads in `upload_dir`, which all replicas share."""

import asyncio
import itertools
import os
import re
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import ParamSpec, TypeVar

import structlog

from adapters.errors import Erased, GatewayError, Unavailable
from gateway.metrics import Metrics
from gateway.settings import Settings
from gateway.transfer.tus.disk import locked, sync
from gateway.transfer.tus.quota import DirectoryQuota, Reservation, reserved_bytes
from gateway.transfer.tus.record import (
    TusFiles,
    TusState,
    TusTerms,
    UploadNotFoundError,
    read_state,
)

P = ParamSpec("P")
T = TypeVar("T")

log = structlog.get_logger()

LIFETIME = 24 * 3600  # how long an unfinished upload, or a finished one's result, is kept
_ID = re.compile("[0-9a-f]{32}")
_THREADS = 16  # a separate pool, so that a slow volume cannot block the spool or DNS lookups
_SWEEP_SECONDS = 60
_SWEEPS_PER_RECORD_SWEEP = 30  # records are many and small, so they are swept less often
_RETRY_SECONDS = 5


class UploadDirectory:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.quota = DirectoryQuota(settings)
        self._root = Path(settings.upload_dir or "", "v1")
        self._records, self._bytes = self._root / "records", self._root / "bytes"
        self._bytes_gauge = metrics.upload_dir_bytes
        self._threads = ThreadPoolExecutor(_THREADS, "upload-dir")

    async def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def run(self, step: Callable[P, T], *arguments: P.args, **options: P.kwargs) -> T:
        """Run a blocking function in a thread, and turn an OSError into a gateway error."""
        work = partial(step, *arguments, **options)
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work)
        except FileNotFoundError:
            raise UploadNotFoundError from None
        except OSError as error:
            detail = f"The directory `upload_dir` cannot be used: {error.strerror}."
            raise Unavailable(detail, retry_after=_RETRY_SECONDS) from None

    def files(self, upload_id: str, terms: TusTerms) -> TusFiles:
        return self._files(Reservation.of(upload_id, terms))

    async def load(self, upload_id: str, owner: str) -> TusState:
        if not _ID.fullmatch(upload_id):
            raise UploadNotFoundError
        state = await self.run(read_state, self._records / upload_id)
        if state.terms.erased and state.terms.owner == owner:
            raise Erased
        expired = state.attachment_id is None and state.terms.expires_at <= time.time()
        if expired or state.terms.owner != owner:
            raise UploadNotFoundError
        return state

    async def create(self, upload_id: str, terms: TusTerms, max_per_owner: int | None) -> None:
        """Create an upload. With `max_per_owner`, evict the owner's idlest uploads to make room."""
        await self.run(self._create, Reservation.of(upload_id, terms), terms, max_per_owner)

    async def remove(self, files: TusFiles) -> None:
        await self.run(files.remove)
        await self.run(self._scan_reservations)

    async def erase(self, should_erase: Callable[[TusState], bool]) -> None:
        """Erase every upload, finished or not, for which `should_erase` returns true."""

        def erase_all() -> None:
            self.prepare()
            for record in self._records.iterdir():
                with suppress(FileNotFoundError, UploadNotFoundError):
                    state = read_state(record)
                    if not state.terms.erased and should_erase(state):
                        self.files(record.name, state.terms).erase()
            self._scan_reservations()

        await self.run(erase_all)

    async def remove_bytes(self, files: TusFiles) -> None:
        """Remove an upload's bytes, and keep its record."""
        await self.run(files.data.unlink, missing_ok=True)
        await self.run(self._scan_reservations)

    async def reserve_empty(self, upload_id: str, terms: TusTerms) -> None:
        """Leave an empty reservation, so that a finished upload still counts against its owner."""
        empty = self._files(Reservation.of(upload_id, terms)._replace(length=0))
        await self.run(empty.data.touch, 0o600)

    def prepare(self) -> Path:
        """Create the folders, and return the path of the quota's lock file. This call blocks."""
        if not self._bytes.is_dir():
            for folder in (self._root.parent, self._root, self._records, self._bytes):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            sync(self._root, self._root.parent)
        return self._root / "lock"

    def _create(self, wanted: Reservation, terms: TusTerms, max_per_owner: int | None) -> None:
        files = self._files(wanted)
        with locked(self.prepare(), os.O_RDWR | os.O_CREAT):
            others = self._scan_reservations()
            own = [each for each in others if max_per_owner and each.owner == wanted.owner]
            if not self.quota.fits(wanted, list(set(others) - set(own))):
                raise self.quota.full_error()
            own.sort(key=self._last_written, reverse=True)
            while own and (len(own) >= (max_per_owner or 0) or not self.quota.fits(wanted, others)):
                others.remove(own[-1])
                self._files(own.pop()).remove()
            try:
                files.create(terms)
            except OSError:
                files.remove()
                raise
        self._bytes_gauge.set(reserved_bytes([wanted, *others]))
        sync(files.record, self._records, self._bytes)

    def _scan_reservations(self) -> list[Reservation]:
        """Return the live reservations. Also remove expired uploads, and update the metric."""
        found, now = [], time.time()
        for each in filter(None, (Reservation.parse(path.name) for path in self._bytes.iterdir())):
            if each.expires_at > now:
                found.append(each)
            else:
                self._files(each).remove()
        self._bytes_gauge.set(reserved_bytes(found))
        return found

    def _last_written(self, reservation: Reservation) -> float:
        with suppress(FileNotFoundError):
            return self._files(reservation).data.stat().st_mtime
        return 0

    def _files(self, reservation: Reservation) -> TusFiles:
        return TusFiles(self._records / reservation.id, self._bytes / reservation.name)

    def _sweep(self, *, records: bool) -> None:
        self.prepare()
        self._scan_reservations()
        for record in self._records.iterdir() if records else ():
            with suppress(FileNotFoundError):  # another replica was quicker
                if record.stat().st_mtime + LIFETIME <= time.time():
                    record.unlink()

    async def keep_sweeping(self) -> None:
        for number in itertools.count():
            try:
                await self.run(self._sweep, records=number % _SWEEPS_PER_RECORD_SWEEP == 0)
            except GatewayError as error:
                log.warning("expired uploads cannot be removed", cause=error.detail)
            await asyncio.sleep(_SWEEP_SECONDS)
