"""Checks where the gateway keeps things: Redis or `state_dir`, and the spool."""

from gateway.cli.check.report import Finding
from gateway.cli.directories import directory_problem
from gateway.runtime.gateway import Gateway
from gateway.store.contract import StoreUnavailable


async def check_storage(gateway: Gateway) -> list[Finding]:
    settings = gateway.settings
    store = await gateway.store.diagnose(journals=settings.events is not None)
    problem = directory_problem("spool_dir", settings.spool_dir)
    spool = Finding("FAIL" if problem else "ok", "spool_dir", problem or "writable")
    findings = [Finding(*store), spool]
    if store.verdict != "FAIL":
        try:
            await gateway.store.require_rewrite()
        except StoreUnavailable as error:
            findings.append(Finding("warn", "erasure", error.detail))
    return findings
