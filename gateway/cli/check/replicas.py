"""Compares the settings with those of the replicas that are running on the same Redis."""

from gateway.cli.check.report import Finding
from gateway.runtime.gateway import Gateway
from gateway.runtime.status import all_reports, settings_differences
from gateway.store.contract import StoreUnavailable


async def check_replicas(gateway: Gateway) -> list[Finding]:
    try:
        reports = await all_reports(gateway)
    except StoreUnavailable:  # `check_storage` reports this
        return []
    reports["this check"] = reports.pop(gateway.store.replicas.id)
    reports["this check"].host = None
    findings = [
        Finding("warn", "settings_differ", each.detail) for each in settings_differences(reports)
    ]
    earlier = sum(report.version is None for report in reports.values())
    if not findings and (others := len(reports) - earlier - 1):
        findings.append(Finding("ok", "replicas", f"The settings agree with {others} running."))
    if earlier:
        text = f"{earlier} of an earlier release, whose settings cannot be compared."
        findings.append(Finding("skip", "replicas", text))
    return findings
