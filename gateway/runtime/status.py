"""Each replica publishes a status report, so that any replica can report on all of them."""

import asyncio
import socket
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Literal

import msgspec
import structlog
from msgspec import Struct

from adapters.model import Timestamp
from gateway.metrics import VendorHealth
from gateway.runtime.gateway import Gateway, Replica
from gateway.runtime.shared_settings import (
    SettingDifference,
    SettingDigests,
    differences,
    setting_digests,
)
from gateway.store.contract import StoreUnavailable
from gateway.version import VERSION

log = structlog.get_logger()

COMPARE_SECONDS = 10.0
_REPORT_SECONDS = 2
_MIN_REPORT_SECONDS = 0.1  # a flaky vendor can change the report with every call


class ReplicaReport(Struct, kw_only=True):
    """Stored as JSON in the registry of replicas. The defaults describe an earlier release."""

    format: Literal[1] = 1
    version: str | None = None
    started_at: Timestamp | None = None
    settings_loaded_at: Timestamp | None = None
    connections: dict[str, VendorHealth] = {}
    warnings: dict[str, str] = {}  # by code
    host: str | None = None  # on Kubernetes, the pod's name
    settings: SettingDigests = msgspec.field(default_factory=SettingDigests)


def own_report(replica: Replica) -> ReplicaReport:
    gateway, warnings = replica.current, dict(replica.warnings)
    issuers = gateway.issuers.items()
    if failures := [f"{name}: {issuer.failure}" for name, issuer in issuers if issuer.failure]:
        warnings["issuer_unreachable"] = " ".join(failures)
    return ReplicaReport(
        version=VERSION,
        started_at=replica.started_at,
        settings_loaded_at=gateway.loaded_at,
        connections={name: each.monitor.health for name, each in gateway.connections.items()},
        warnings=warnings,
        host=socket.gethostname(),
        settings=setting_digests(gateway),
    )


async def keep_reporting(replica: Replica) -> None:
    """Publish this replica's report whenever it changes. An idle replica writes nothing."""
    published = b""
    while True:
        replica.changed.clear()
        if (report := msgspec.json.encode(own_report(replica))) != published:
            replica.current.store.replicas.publish(report)
            published = report
        await asyncio.sleep(_MIN_REPORT_SECONDS)
        with suppress(TimeoutError):
            async with asyncio.timeout(_REPORT_SECONDS):
                await replica.changed.wait()


async def all_reports(gateway: Gateway) -> dict[str, ReplicaReport]:
    """Return the reports of all replicas, sorted by id. Raises StoreUnavailable."""
    replicas = gateway.store.replicas
    reports = {name: _decode(info) for name, info in (await replicas.published()).items()}
    reports[replicas.id] = own_report(gateway.replica)
    return dict(sorted(reports.items()))


def settings_differences(reports: Mapping[str, ReplicaReport]) -> list[SettingDifference]:
    return differences(
        {f"{name} ({r.host})" if r.host else name: r.settings for name, r in reports.items()}
    )


async def keep_comparing(replica: Replica) -> None:
    """Log and count the settings that differ among replicas. A lone replica reads nothing."""
    replicas, gauge = replica.current.store.replicas, replica.current.metrics.settings_differ
    differing: set[str] = set()
    compared, due = frozenset([replicas.id]), 0.0
    while True:
        await asyncio.sleep(COMPARE_SECONDS / 10)
        alive = replicas.alive
        if alive == compared and (len(alive) == 1 or time.monotonic() < due):
            continue
        try:
            reports = await all_reports(replica.current)
        except StoreUnavailable:
            continue
        # Each replica reads every report, so a large fleet does it less often.
        compared, due = alive, time.monotonic() + COMPARE_SECONDS * max(len(alive) / 20, 1)
        found = dict(settings_differences(reports))
        for setting in sorted(found.keys() - differing):
            log.warning("settings_differ", setting=setting, detail=found[setting])
            gauge.labels(setting).set(1)
        for setting in sorted(differing - found.keys()):
            log.info("settings agree again", setting=setting)
            gauge.remove(setting)
        differing = set(found)


def _decode(info: bytes | None) -> ReplicaReport:
    try:
        return msgspec.json.decode(info or b"{}", type=ReplicaReport)
    except msgspec.DecodeError:
        return ReplicaReport()
