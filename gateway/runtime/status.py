"""What each replica publishes about itself, so that any of them can report on all."""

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
    Difference,
    SettingDigests,
    differences,
    setting_digests,
)
from gateway.store.contract import StoreUnavailable
from gateway.version import VERSION

log = structlog.get_logger()

COMPARE_SECONDS = 10.0
_REPORT_SECONDS = 2
_SHORTEST_PAUSE_SECONDS = 0.1  # a vendor that fails every other call changes its state that often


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
    if failures := [f"{name}: {it.failure}" for name, it in gateway.issuers.items() if it.failure]:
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
    """An idle replica's report does not change, and so costs the store nothing."""
    published = b""
    while True:
        replica.changed.clear()
        if (report := msgspec.json.encode(own_report(replica))) != published:
            replica.current.store.replicas.publish(report)
            published = report
        await asyncio.sleep(_SHORTEST_PAUSE_SECONDS)
        with suppress(TimeoutError):
            async with asyncio.timeout(_REPORT_SECONDS):
                await replica.changed.wait()


async def all_reports(gateway: Gateway) -> dict[str, ReplicaReport]:
    """By the replica's id, in order. Raises StoreUnavailable."""
    replicas = gateway.store.replicas
    reports = {name: _decode(info) for name, info in (await replicas.list()).items()}
    reports[replicas.id] = own_report(gateway.replica)
    return dict(sorted(reports.items()))


def settings_differences(reports: Mapping[str, ReplicaReport]) -> list[Difference]:
    return differences(
        {f"{name} ({it.host})" if it.host else name: it.settings for name, it in reports.items()}
    )


async def keep_comparing(replica: Replica) -> None:
    """Log and count the settings that differ. A replica that is alone asks the store nothing."""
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
