"""Routes that describe the connections and their limits."""

import asyncio

from msgspec import Struct

from adapters.contract import Capabilities
from adapters.model import Limits
from gateway.api.call import Call
from gateway.api.operation import CONNECTION, operation
from gateway.api.replies import reply_cached, reply_json
from gateway.api.routes.parameters import CACHE_HEADERS, Parent
from gateway.http.inputs import NoQuery
from gateway.http.request_headers import wants_fresh
from gateway.limits.call_budget import Usage
from gateway.runtime.connection import Connection
from gateway.service.reads import read_limits


class ConnectionInfo(Struct):
    """One named vendor account."""

    name: str
    vendor: str
    capabilities: Capabilities
    usage: Usage | None = None


class ConnectionList(Struct):
    items: list[ConnectionInfo]
    next_cursor: str | None = None


class LimitsQuery(Struct, frozen=True):
    parent: Parent


@operation("GET", "/v1/connections", tag="Connections", reply=ConnectionList)
async def list_connections(call: Call, query: NoQuery) -> None:
    """List connections

    Only the connections that your key may use are listed.
    """
    usable = [each for name, each in call.gateway.connections.items() if call.caller.may_use(name)]
    await reply_json(call.exchange, ConnectionList(await asyncio.gather(*map(_describe, usable))))


@operation("GET", CONNECTION, tag="Connections", reply=ConnectionInfo)
async def get_connection(call: Call, query: NoQuery) -> None:
    """Show a connection's capabilities and usage"""
    connection = call.permitted(call.exchange.path_part("connection"), None)
    await reply_json(call.exchange, await _describe(connection))


@operation(
    "GET",
    CONNECTION + "/limits",
    tag="Connections",
    action="read",
    headers=CACHE_HEADERS,
    reply=Limits,
)
async def get_limits(call: Call, query: LimitsQuery) -> None:
    """Show what a parent accepts

    Gives the size, media types, lengths, categories and quota, as far as the vendor reports them.
    """
    connection = call.connection()
    parent = connection.parse_parent(query.parent)
    cached = await read_limits(connection, parent, refresh=wants_fresh(call.exchange))
    await reply_cached(call.exchange, cached)


async def _describe(connection: Connection) -> ConnectionInfo:
    usage = await connection.budget.usage()
    return ConnectionInfo(connection.name, connection.vendor, connection.capabilities, usage)
