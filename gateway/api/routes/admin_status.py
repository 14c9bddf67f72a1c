"""The admin route that reports the status of all replicas."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated

from msgspec import Meta, Struct

from adapters.errors import InProgress
from adapters.model import Timestamp
from gateway.api.call import Call
from gateway.api.callers import Caller
from gateway.api.operation import operation
from gateway.api.replies import reply_json
from gateway.api.routes.admin import ADMIN, TAG
from gateway.events.abandoned_webhooks import abandoned_webhooks
from gateway.http.inputs import NoQuery
from gateway.limits.call_budget import UsageByClient
from gateway.metrics import VendorHealth
from gateway.runtime.connection import Connection
from gateway.runtime.gateway import Gateway
from gateway.runtime.status import ReplicaReport, all_reports, own_report, settings_differences
from gateway.store.contract import StoreState, StoreUnavailable
from gateway.version import VERSION


class StatusWarning(Struct):
    """Something that an admin should fix."""

    code: Annotated[str, Meta(description="Stable, such as `reload_failed`.")]
    detail: str


class ReplicaStatus(Struct):
    """One running process. A replica of an earlier release reports only its `id`."""

    id: str
    version: str | None
    started_at: Timestamp | None
    settings_loaded_at: Timestamp | None
    host: Annotated[str | None, Meta(description="On Kubernetes, the pod's name.")]


class ConnectionStatus(Struct):
    name: str
    state: Annotated[
        str,
        Meta(description="As of the last vendor call: unknown, up, down or auth_failed."),
    ]
    last_error: Annotated[str | None, Meta(description="It is kept after the vendor recovers.")]
    last_error_at: Timestamp | None
    usage: UsageByClient


class Status(Struct):
    version: str
    redis: StoreState
    replicas: list[ReplicaStatus]
    connections: list[ConnectionStatus]
    warnings: list[StatusWarning]


@operation("GET", ADMIN + "/status", tag=TAG, action="admin", reply=Status)
async def admin_status(call: Call, query: NoQuery) -> None:
    """Show the replicas, the connections and any warnings

    No vendor is called. Every replica gives the same answer.
    """
    await reply_json(call.exchange, await _collect_status(call.gateway, call.caller))


async def _collect_status(gateway: Gateway, caller: Caller) -> Status:
    try:
        reports = await all_reports(gateway)
        warnings = await _store_warnings(gateway)
    except StoreUnavailable as error:
        reports = {gateway.store.replicas.id: own_report(gateway.replica)}
        detail = f"{error.detail} This status covers only this replica."
        warnings = [StatusWarning("redis_unavailable", detail)]
    replicas = [
        ReplicaStatus(
            name, report.version, report.started_at, report.settings_loaded_at, report.host
        )
        for name, report in reports.items()
    ]
    usable = [each for name, each in gateway.connections.items() if caller.may_use(name)]
    connections = await asyncio.gather(
        *(_connection_status(each, reports.values()) for each in usable)
    )
    warnings += _replica_warnings(reports)
    warnings += [
        StatusWarning("settings_differ", it.detail) for it in settings_differences(reports)
    ]
    return Status(VERSION, gateway.store.state, replicas, connections, warnings)


async def _store_warnings(gateway: Gateway) -> list[StatusWarning]:
    store, warnings = gateway.store, []
    if store.state == "degraded":
        diagnosis = await store.diagnose(journals=gateway.settings.events is not None)
        warnings.append(StatusWarning("redis_unavailable", diagnosis.text))
    with suppress(StoreUnavailable, InProgress):
        for detail in await abandoned_webhooks(gateway):
            warnings.append(StatusWarning("webhook_abandoned", detail))
    return warnings


def _replica_warnings(reports: dict[str, ReplicaReport]) -> list[StatusWarning]:
    """Replicas that have the same warning share one entry."""
    affected = defaultdict(list)
    for name, report in reports.items():
        for warning in report.warnings.items():
            affected[warning].append(name)
    return [
        StatusWarning(code, f"On replica {', '.join(names)}: {detail}")
        for (code, detail), names in affected.items()
    ]


async def _connection_status(
    connection: Connection, reports: Iterable[ReplicaReport]
) -> ConnectionStatus:
    seen = [each.connections.get(connection.name) or VendorHealth() for each in reports]
    newest = max(seen, key=lambda health: health.seen_at)
    failed = max(seen, key=lambda health: health.last_error_at or "")
    usage = await connection.budget.usage_by_client()
    return ConnectionStatus(
        connection.name, newest.state, failed.last_error, failed.last_error_at, usage
    )
