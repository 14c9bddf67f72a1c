"""Checks that clamd answers, and that it does not pass files that it has not scanned."""

from gateway.cli.check.report import Finding
from gateway.runtime.gateway import Gateway
from gateway.transfer.antivirus import probes
from gateway.transfer.antivirus.clamd import STREAM_TOO_LONG, ScanFailedError
from gateway.transfer.antivirus.scanner import SILENT_LIMITS, Scanner

_SETTING = "clamd"
_HARMLESS = b"A harmless file from attachment-gateway check."


async def check_antivirus(gateway: Gateway) -> list[Finding]:
    if gateway.settings.clamd is None:
        return []
    scanners = [each.scanner for each in gateway.connections.values() if each.scanner]
    if not scanners:
        return [Finding("warn", _SETTING, "Nothing is scanned: each connection has scan = false.")]
    try:
        return [await _check(scanners[0], gateway.settings.clamd_max_size)]
    except ScanFailedError as error:
        return [Finding("FAIL", _SETTING, f"{error.detail} Check `clamd` and the server.")]


async def _check(scanner: Scanner, stated_size: int | None) -> Finding:
    clamd = scanner.clamd
    verdict = await clamd.scan([_HARMLESS])
    if verdict.result != "clean":
        return Finding("FAIL", _SETTING, f"It refuses a harmless file, for {verdict.name}.")
    warnings = []
    if not await probes.reports_limits(clamd):
        warnings.append(SILENT_LIMITS)
        if not await probes.scans_files_of(clamd, 0):
            warnings.append(
                "Its MaxFileSize cannot be found out either, so its OK is believed up to "
                f"{scanner.assumed_size} bytes (`clamd_max_size`)."
            )
    elif await probes.truncates_members(clamd):
        warnings.append(
            "clamd reads only the first MaxFileSize bytes of a ZIP's member, and does not say so. "
            "Make MaxFileSize as large as MaxScanSize in clamd.conf."
        )
    if not await probes.reports_encrypted(clamd):
        warnings.append(
            "clamd answers OK for an archive that is encrypted with a password. "
            "Set `AlertEncrypted yes` in clamd.conf."
        )
    if not await probes.reports_nested_lzma(clamd):
        warnings.append(
            "clamd answers OK for a ZIP that is packed with LZMA. The gateway refuses one, but not "
            "inside another archive. Add config/kubernetes/clamd/unscannable.ndb to its signatures."
        )
    if stated_size and await clamd.scan(probes.zeros(scanner.max_size)) == STREAM_TOO_LONG:
        warnings.append(
            "Its StreamMaxLength is below `clamd_max_size`, so some files are refused only after "
            "they have been sent. Make the two equal."
        )
    if warnings:
        return Finding("warn", _SETTING, " ".join(warnings))
    return Finding("ok", _SETTING, "gives verdicts, and reports files that it cannot scan")
