"""Passes an upload through clamd, and refuses it unless clamd scanned it and found nothing."""

import time
from contextlib import AsyncExitStack, aclosing

import structlog

from adapters.errors import Infected, TooLarge, Unscannable
from gateway.metrics import Metrics
from gateway.settings import Settings
from gateway.settings.clamd import parse_clamd
from gateway.transfer.antivirus import probes
from gateway.transfer.antivirus.clamd import ENCRYPTED, Clamd, ScanFailedError, ScanStream, Verdict
from gateway.transfer.antivirus.zip_methods import UnsupportedMethodDetector
from gateway.transfer.content import Chunks

SILENT_LIMITS = (
    "clamd answers OK for the parts of an archive that lie past its limits. "
    "Set `AlertExceedsMax yes` in clamd.conf."
)
_ENCRYPTED_DETAIL = (
    "The file is encrypted with a password, so it cannot be scanned for viruses. "
    "Send it without the password."
)
_ZIP_METHOD_DETAIL = (
    "The file holds a ZIP archive whose compression, such as LZMA, the virus scanner cannot open. "
    "Pack it with the usual method, Deflate."
)

_CLAMD_MAX_SIZE = (2 << 30) - 3
_USUAL_MAX_FILE_SIZE = 100 << 20
_VERIFIED_SECONDS = 60

log = structlog.get_logger()


class Scanner:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.clamd = Clamd(parse_clamd(settings.clamd or ""), settings.clamd_timeout)
        configured = settings.clamd_max_size
        self.max_size = min(int(configured or _CLAMD_MAX_SIZE), _CLAMD_MAX_SIZE)
        # The limit to assume if clamd answers OK to every probe, so that none can measure it.
        self.assumed_size = min(int(configured or _USUAL_MAX_FILE_SIZE), self.max_size)
        self._scans = {
            result: metrics.scans.labels(result)
            for result in ("clean", "infected", "too_large", "unscannable", "failed")
        }
        self._verified_size = 0
        self._verified_until = 0.0
        self._has_warned = False

    def scan_stream(self, source: Chunks, size: int | None) -> Chunks:
        """Yield the chunks of `source`, and raise after the last unless the file is clean.

        If `size` is too large for the scanner, this call raises at once.
        """
        self._check_size(size or 0)
        return self._scan_stream(source)

    async def _scan_stream(self, source: Chunks) -> Chunks:
        stream: ScanStream | None = None
        size, zip_methods = 0, UnsupportedMethodDetector()
        try:
            async with aclosing(source), AsyncExitStack() as stack:
                async for chunk in source:
                    if not chunk:
                        continue
                    size += len(chunk)
                    self._check_size(size)
                    zip_methods.feed(chunk)
                    stream = stream or await stack.enter_async_context(self.clamd.stream())
                    if early_verdict := await stream.send(chunk):
                        self._apply_verdict(early_verdict)
                    yield chunk
                if stream is None:  # an empty file
                    return
                verdict = await stream.finish()
            if verdict.result == "clean" and zip_methods.found:
                verdict = Verdict("unscannable")
            elif verdict.result == "clean" and not await self._was_scanned(size):
                verdict = Verdict("too_large", "MaxFileSize or MaxScanSize")
        except ScanFailedError as error:
            self._verified_size = 0  # clamd may restart with other settings
            self._scans["failed"].inc()
            log.warning("scan failed", cause=error.detail)
            raise
        self._apply_verdict(verdict)

    def _check_size(self, size: int) -> None:
        if size > self.max_size:
            self._scans["too_large"].inc()
            raise TooLarge(f"The virus scanner takes files of at most {self.max_size} bytes.")

    def _apply_verdict(self, verdict: Verdict) -> None:
        self._scans[verdict.result].inc()
        if verdict.result == "infected":
            log.warning("infected file refused", signature=verdict.name)
            raise Infected(f"The virus scanner found {verdict.name}. The file was not stored.")
        if verdict.result == "unscannable":
            raise Unscannable(
                _ENCRYPTED_DETAIL if verdict.name.startswith(ENCRYPTED) else _ZIP_METHOD_DETAIL
            )
        if verdict.result == "too_large":
            raise TooLarge(f"The file is more than the virus scanner takes (its {verdict.name}).")

    async def _was_scanned(self, size: int) -> bool:
        """Return whether an OK for a file of this size means that clamd scanned it."""
        if size <= self._verified_size and time.monotonic() < self._verified_until:
            return True
        limit = await self._probe_scan_limit(size)
        if limit:
            self._verified_size, self._verified_until = limit, time.monotonic() + _VERIFIED_SECONDS
        return size <= limit

    async def _probe_scan_limit(self, size: int) -> int:
        """Return a size up to which clamd scans files, or 0 if its limit is below `size`."""
        if await probes.reports_limits(self.clamd):
            self._has_warned = False
            return self.max_size
        if not self._has_warned:
            self._has_warned = True
            log.warning("scanner hides its limits", advice=SILENT_LIMITS)
        if await probes.scans_files_of(self.clamd, size):
            return size
        return 0 if await probes.scans_files_of(self.clamd, 0) else self.assumed_size
