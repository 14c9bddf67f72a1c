"""What each replica publishes about itself, so that any of them can report on all."""

import asyncio
from contextlib import suppress
from typing import Literal

import msgspec
from msgspec import Struct

from adapters.model import Timestamp
from gateway.metrics import VendorHealth
from gateway.runtime.gateway import Gateway, Replica
from gateway.version import VERSION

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


def _decode(info: bytes | None) -> ReplicaReport:
    try:
        return msgspec.json.decode(info or b"{}", type=ReplicaReport)
    except msgspec.DecodeError:
        return ReplicaReport()
