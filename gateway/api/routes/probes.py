"""The liveness and readiness probes, and the Prometheus metrics."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from gateway.api.call import Call
from gateway.api.operation import Access, Binary, operation
from gateway.api.replies import reply_json
from gateway.http.inputs import NoQuery
from gateway.store.contract import StoreState

RedisState = StoreState  # its name in release 0.1

_TAG = "Operations"


class Health(Struct):
    status: Literal["ok"]


class Readiness(Struct):
    status: Literal["ready", "draining"]
    redis: Annotated[
        StoreState, Meta(description="`degraded`: it answers but refuses writes. The log says why.")
    ]
    connections: Annotated[
        dict[str, str],
        Meta(description="As of each vendor's last call: unknown, up, down or auth_failed."),
    ]
    state_dir: Annotated[
        Literal["unwritable"] | UnsetType,
        Meta(description="Present while there is no Redis and writes to `state_dir` fail."),
    ] = UNSET


@operation("GET", "/healthz", tag=_TAG, access=Access.PROBE, reply=Health)
async def health(call: Call, query: NoQuery) -> None:
    """Check that the process is alive"""
    await reply_json(call.exchange, Health("ok"))


@operation("GET", "/readyz", tag=_TAG, access=Access.PROBE, reply=Readiness)
async def readiness(call: Call, query: NoQuery) -> None:
    """Check whether to send traffic here

    The reply is 503 only during shutdown. An outage of a vendor or of Redis shows only in the body,
    since a sidecar must not take its pod out of service. No vendor is called.
    """
    gateway = call.gateway
    report = Readiness(
        "draining" if gateway.draining else "ready",
        gateway.store.state,
        {name: connection.monitor.state for name, connection in gateway.connections.items()},
    )
    if gateway.settings.redis_url is None and not gateway.store.writable:
        report.state_dir = "unwritable"
    await reply_json(call.exchange, report, 503 if gateway.draining else 200)


@operation("GET", "/metrics", tag=_TAG, access=Access.PROBE, reply=Binary("text/plain"))
async def metrics(call: Call, query: NoQuery) -> None:
    """Show Prometheus metrics"""
    text = generate_latest(call.gateway.metrics.registry)
    await call.exchange.reply(200, text, CONTENT_TYPE_PLAIN_0_0_4.encode())
