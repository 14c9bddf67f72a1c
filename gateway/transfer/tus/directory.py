"""The directory that the replicas share."""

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
from gateway.transfer.tus.quota import Quota, Reservation, taken_by
from gateway.transfer.tus.record import Files, NoSuchUpload, State, Terms, read_state

P = ParamSpec("P")
T = TypeVar("T")

log = structlog.get_logger()

LIFETIME = 24 * 3600  # of an unfinished upload, and then of a finished one's result
_ID = re.compile("[0-9a-f]{32}")
_THREADS = 16  # its own, so that a slow volume cannot hold up the spool or name look-ups
_SWEEP_SECONDS = 60
_SWEEPS_FOR_ONE_OF_RECORDS = 30  # they are many, and small
_RETRY_SECONDS = 5


class UploadDirectory:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.quota = Quota(settings)
        self._root = Path(settings.upload_dir or "", "v1")
        self._records, self._bytes = self._root / "records", self._root / "bytes"
        self._taken = metrics.upload_dir_bytes
        self._threads = ThreadPoolExecutor(_THREADS, "upload-dir")

    async def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def run(self, step: Callable[P, T], *arguments: P.args, **options: P.kwargs) -> T:
        """Run a blocking step in a thread, and translate its failure."""
        work = partial(step, *arguments, **options)
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work)
        except FileNotFoundError:
            raise NoSuchUpload from None
        except OSError as error:
            detail = f"The directory `upload_dir` cannot be used: {error.strerror}."
            raise Unavailable(detail, retry_after=_RETRY_SECONDS) from None

    def files(self, upload_id: str, terms: Terms) -> Files:
        return self._files(Reservation.of(upload_id, terms))

    async def load(self, upload_id: str, owner: str) -> State:
        if not _ID.fullmatch(upload_id):
            raise NoSuchUpload
        state = await self.run(read_state, self._records / upload_id)
        if state.terms.erased and state.terms.owner == owner:
            raise Erased
        expired = state.attachment_id is None and state.terms.expires_at <= time.time()
        if expired or state.terms.owner != owner:
            raise NoSuchUpload
        return state

    async def create(self, upload_id: str, terms: Terms, max_of_owner: int | None = None) -> None:
        """With `max_of_owner`, the owner's idlest uploads make way for this one."""
        await self.run(self._create, Reservation.of(upload_id, terms), terms, max_of_owner)

    async def remove(self, files: Files) -> None:
        await self.run(files.remove)
        await self.run(self._reservations)

    async def erase(self, is_wanted: Callable[[State], bool]) -> None:
        """Erase the uploads, finished or not, that `is_wanted` chooses."""

        def erase_all() -> None:
            self.prepare()
            for record in self._records.iterdir():
                with suppress(FileNotFoundError, NoSuchUpload):
                    state = read_state(record)
                    if not state.terms.erased and is_wanted(state):
                        self.files(record.name, state.terms).erase()
            self._reservations()

        await self.run(erase_all)

    async def free(self, files: Files) -> None:
        """Remove the bytes, and keep the record."""
        await self.run(files.data.unlink, missing_ok=True)
        await self.run(self._reservations)

    async def keep_counting(self, upload_id: str, terms: Terms) -> None:
        """Leave an empty reservation, so that a freed upload still is one of its owner's."""
        empty = self._files(Reservation.of(upload_id, terms)._replace(length=0))
        await self.run(empty.data.touch, 0o600)

    def prepare(self) -> Path:
        """Make the folders, and return the file whose lock guards the quota. It blocks."""
        if not self._bytes.is_dir():
            for folder in (self._root.parent, self._root, self._records, self._bytes):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            sync(self._root, self._root.parent)
        return self._root / "lock"

    def _create(self, wanted: Reservation, terms: Terms, max_of_owner: int | None) -> None:
        files = self._files(wanted)
        with locked(self.prepare(), os.O_RDWR | os.O_CREAT):
            others = self._reservations()
            own = [each for each in others if max_of_owner and each.owner == wanted.owner]
            if not self.quota.holds(wanted, list(set(others) - set(own))):
                raise self.quota.full()
            own.sort(key=self._last_written, reverse=True)
            while own and (len(own) >= (max_of_owner or 0) or not self.quota.holds(wanted, others)):
                others.remove(own[-1])
                self._files(own.pop()).remove()
            try:
                files.create(terms)
            except OSError:
                files.remove()
                raise
        self._taken.set(taken_by([wanted, *others]))
        sync(files.record, self._records, self._bytes)

    def _reservations(self) -> list[Reservation]:
        """Those in force. Expired uploads are removed on the way."""
        found, now = [], time.time()
        for each in filter(None, (Reservation.parse(path.name) for path in self._bytes.iterdir())):
            if each.expires_at > now:
                found.append(each)
            else:
                self._files(each).remove()
        self._taken.set(taken_by(found))
        return found

    def _last_written(self, reservation: Reservation) -> float:
        with suppress(FileNotFoundError):
            return self._files(reservation).data.stat().st_mtime
        return 0

    def _files(self, reservation: Reservation) -> Files:
        return Files(self._records / reservation.id, self._bytes / reservation.name)

    def _sweep(self, *, records: bool) -> None:
        self.prepare()
        self._reservations()
        for record in self._records.iterdir() if records else ():
            with suppress(FileNotFoundError):  # another replica was quicker
                if record.stat().st_mtime + LIFETIME <= time.time():
                    record.unlink()

    async def keep_sweeping(self) -> None:
        for number in itertools.count():
            try:
                await self.run(self._sweep, records=number % _SWEEPS_FOR_ONE_OF_RECORDS == 0)
            except GatewayError as error:
                log.warning("expired uploads cannot be removed", cause=error.detail)
            await asyncio.sleep(_SWEEP_SECONDS)
