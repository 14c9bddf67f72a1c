"""The `migrate` command: copies saved vendor sessions from an old store to the configured one."""

from argparse import Namespace
from contextlib import AbstractAsyncContextManager, nullcontext
from pathlib import Path

from adapters.errors import GatewayError
from gateway.cli.check.report import Finding, Report
from gateway.credentials.vault import Vault
from gateway.locks.named_locks import Locks
from gateway.logs import silence_logging
from gateway.settings import Settings
from gateway.settings.file import SettingsError, load_settings
from gateway.settings.redis import parse_redis_url
from gateway.store.contract import StoreUnavailable
from gateway.store.opening import Load, open_store, redis_reader, state_dir_reader

_MIN_TIMEOUT_SECONDS = 5  # no caller waits here, and the old Redis may be far away
_LOCK_WAIT_SECONDS = 30


async def run(options: Namespace) -> int:
    silence_logging()
    settings = load_settings(options.config)
    settings.redis_timeout = max(settings.redis_timeout, _MIN_TIMEOUT_SECONDS)
    report = Report()
    async with _open_source(options.source, settings) as load:
        store = open_store(settings, [])
        try:
            vaults = {name: Vault(store, config) for name, config in settings.connections.items()}
            findings = [
                await _copy(name, load, each, Locks(store)) for name, each in vaults.items()
            ]
        finally:
            await store.close()
    if all(finding.verdict == "skip" for finding in findings):
        advice = "Nothing was found. Is --from right, and are the credentials as they were?"
        findings.append(Finding("warn", "migrate", advice))
    for finding in findings:
        report.add(finding)
    return report.exit_code


async def _copy(name: str, load: Load, vault: Vault, locks: Locks) -> Finding:
    try:
        sealed = await load(vault.key("session"))
    except StoreUnavailable as error:
        return Finding("FAIL", name, f"The old store: {error.detail}")
    if sealed is None:
        return Finding("skip", name, "The old store has no session for these credentials.")
    if (old := vault.unseal(sealed)) is None:
        return Finding("FAIL", name, "The session in the old store is damaged.")
    try:
        # A running replica holds the same lock while it refreshes the session.
        async with locks.hold(vault.key("lock"), wait=_LOCK_WAIT_SECONDS, need_store=True):
            present = await vault.load()
            if present and present.issued_at > old.issued_at:
                return Finding("ok", name, "kept: the new store has a newer session")
            await vault.save(old)
    except GatewayError as error:
        return Finding("FAIL", name, f"The new store: {error.detail}")
    return Finding("ok", name, "already there" if present == old else "copied")


def _open_source(source: str, settings: Settings) -> AbstractAsyncContextManager[Load]:
    if "://" in source:
        try:
            parse_redis_url(source)
        except ValueError as error:
            raise SettingsError(f"--from {error}") from None
        # No settings are passed, so that the old store never sees the new one's passwords.
        return redis_reader(source, settings.redis_timeout, settings.ca_file, None)
    directory = Path(source)
    if directory.is_file():
        old = load_settings(source)
        if old.redis_url is not None:
            timeout = max(old.redis_timeout, _MIN_TIMEOUT_SECONDS)
            return redis_reader(old.redis_url, timeout, old.ca_file, old)
        directory = Path(old.state_dir)
    if not directory.is_dir():
        raise SettingsError("--from names no Redis URL, and no state directory that exists")
    return nullcontext(state_dir_reader(directory))
