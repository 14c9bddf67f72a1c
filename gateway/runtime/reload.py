"""Reads the settings again every `reload_interval`, and applies their changes."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import NamedTuple

import structlog

from gateway.access.signing import signing_key_warning
from gateway.logs import describe_exception
from gateway.runtime.gateway import Replica
from gateway.settings import Settings
from gateway.settings.changes import differences, merge, needing_restart
from gateway.settings.file import SettingsError

log = structlog.get_logger()

_SECONDS_BETWEEN_READS = 0.05
_WARNING_CODES = ("reload_failed", "restart_needed")


class Configuration(NamedTuple):
    """The settings, and the contents of the files that they name but do not include."""

    settings: Settings
    ca_files: dict[str | None, bytes]

    @classmethod
    def of(cls, settings: Settings) -> "Configuration":
        paths = {settings.ca_file, *(each.ca_file for each in settings.issuers.values())}
        try:
            return cls(settings, {path: Path(path).read_bytes() for path in paths if path})
        except OSError as error:
            raise SettingsError(f"{error.filename} cannot be read: {error.strerror}") from None


class Reloader:
    """Polls the files' contents, since Kubernetes swaps a symbolic link and not the file itself."""

    def __init__(
        self,
        replica: Replica,
        running: Configuration,
        load: Callable[[], Settings],
        apply: Callable[[Configuration], Awaitable[None]],
    ) -> None:
        self._replica = replica
        self._running = running
        self._load = load
        self._apply = apply

    async def run(self) -> None:
        while interval := self._running.settings.reload_interval:
            # The second read of a change must fit into the interval too.
            await asyncio.sleep(max(interval - 2 * _SECONDS_BETWEEN_READS, interval / 2))
            if not self._replica.draining:
                self._set_warnings(await self._reload())

    async def _reload(self) -> dict[str, str]:
        """Apply the settings if they have changed, and return the warnings by code."""
        running, warnings = self._running.settings, {}
        try:
            try:
                loaded = await self._read_stable()
            except SettingsError:  # the files may have been in the middle of an update
                await asyncio.sleep(_SECONDS_BETWEEN_READS)
                loaded = await self._read_stable()
            if names := needing_restart(running, loaded):
                listed = ", ".join(f"`{name}`" for name in names)
                warnings["restart_needed"] = f"Only a restart applies the change to {listed}."
            wanted = await asyncio.to_thread(Configuration.of, merge(running, loaded))
            if wanted != self._running:
                await self._apply(wanted)
                self._running = wanted
                self._replica.current.metrics.reloads.inc()
                _log_change(running, wanted.settings)
        except SettingsError as error:
            warnings["reload_failed"] = f"The old settings stay, since the new ones fail: {error}"
        except Exception as error:  # the message is not shown, since it could hold a secret
            if "reload_failed" not in self._replica.warnings:
                log.error("reload crashed", **describe_exception(error))
            warnings["reload_failed"] = f"The old settings stay, after a {type(error).__name__}."
        return warnings

    async def _read_stable(self) -> Settings:
        """Read until two reads agree.

        A single read can see a half-written file, or pair an old user name with a new password.
        """
        previous = self._running.settings
        while (loaded := await asyncio.to_thread(self._load)) != previous:
            previous = loaded
            await asyncio.sleep(_SECONDS_BETWEEN_READS)
        return loaded

    def _set_warnings(self, warnings: dict[str, str]) -> None:
        replica = self._replica
        for code in _WARNING_CODES:
            replica.current.metrics.reload_warnings.labels(code).set(code in warnings)
            if warnings.get(code) not in (None, replica.warnings.get(code)):
                log.warning(code, detail=warnings[code])
        if warnings != replica.warnings:
            replica.warnings = warnings
            replica.changed.set()


def _log_change(old: Settings, new: Settings) -> None:
    log.info("settings reloaded", changed=differences(old, new) or ["ca_file"])
    if old.signing_key != new.signing_key and (text := signing_key_warning(new)):
        log.warning("settings_warning", subject="signing_key", detail=text)
