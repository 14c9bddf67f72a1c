"""The `check` command: tells an operator what is wrong, and how to fix it."""

import asyncio
import os
from argparse import Namespace
from urllib.request import getproxies_environment

from adapters.errors import GatewayError
from gateway.cli import VENDOR_TOKEN_VARIABLE
from gateway.cli.check.antivirus import check_antivirus
from gateway.cli.check.cycle import WriteCycle
from gateway.cli.check.issuers import check_issuers
from gateway.cli.check.replicas import check_replicas
from gateway.cli.check.report import Finding, Report, failure
from gateway.cli.check.storage import check_storage
from gateway.cli.check.upload_dir import check_upload_dir
from gateway.cli.check.watches import check_watch
from gateway.cli.warnings import startup_warnings
from gateway.logs import silence_logging
from gateway.runtime.connection import Connection
from gateway.settings import Settings
from gateway.settings.file import SettingsError, load_settings
from gateway.version import VERSION
from gateway.wiring import open_gateway


async def run(options: Namespace) -> int:
    silence_logging()
    report = Report()
    try:
        settings = load_settings(options.config)
        writes = [_parse_write(text, settings) for text in options.write]
    except SettingsError as error:
        report.add(Finding("FAIL", "settings", str(error)))
        return report.exit_code
    counts = f"{len(settings.connections)} connection(s), {len(settings.clients)} client(s)"
    report.add(Finding("ok", "settings", f"{counts}; attachment-gateway {VERSION}"))
    for warning in startup_warnings(settings):
        report.add(Finding("warn", *warning))
    # The operator has probably just fixed the cause, so any sign-in backoff is ignored.
    async with open_gateway(
        settings, getproxies_environment(), heed_backoff=False, background=False
    ) as gateway:
        checks = (check_storage, check_replicas, check_upload_dir, check_antivirus, check_issuers)
        for check in checks:
            for finding in await check(gateway):
                report.add(finding)
        token = os.environ.get(VENDOR_TOKEN_VARIABLE)
        usable = {}
        probes = [_probe(each, token, settings) for each in gateway.connections.values()]
        for finding in await asyncio.gather(*probes):
            report.add(finding)
            if finding.verdict == "ok":
                usable[finding.subject] = gateway.connections[finding.subject].for_caller(token)
        for connection in usable.values():
            for finding in await check_watch(gateway, connection):
                report.add(finding)
        for name, parent in writes:
            if name in usable:
                await WriteCycle(
                    usable[name], parent, _private_values(settings, name), report
                ).run()
            else:
                report.add(Finding("FAIL", f"{name} write", "Not tried, since no read worked."))
    return report.exit_code


def _parse_write(text: str, settings: Settings) -> tuple[str, str]:
    name, _, parent = text.partition("=")
    if name not in settings.connections or not parent:
        known = ", ".join(settings.connections)
        raise SettingsError(f"--write takes CONNECTION=PARENT, and the connections are {known}")
    return name, parent


async def _probe(connection: Connection, token: str | None, settings: Settings) -> Finding:
    if connection.capabilities.caller_auth and not token:
        advice = f"Callers bring the tokens. Set {VENDOR_TOKEN_VARIABLE} to test with one."
        return Finding("skip", connection.name, advice)
    try:
        seen = await connection.for_caller(token).adapter.probe()
    except GatewayError as error:
        return failure(connection.name, error, _private_values(settings, connection.name))
    return Finding("ok", connection.name, f"{connection.vendor}: {seen}")


def _private_values(settings: Settings, connection: str) -> tuple[str, ...]:
    """Return the names of the account, which are redacted from the report."""
    return tuple(settings.connections[connection].account())
