"""Answers 503 before routing, when a connection is overloaded or the replica is stopping."""

from collections.abc import Collection

from adapters.errors import GatewayError, Unavailable
from gateway.http import tus
from gateway.http.exchange import SCOPE_KEY, App, Exchange, Scope, Send
from gateway.http.problems import PROBLEM_JSON, problem_reply
from gateway.http.request_body import Receive
from gateway.limits.fair_share import FairPool, FairShare
from gateway.runtime.gateway import Gateway

DESCRIPTORS_PER_REQUEST = 3  # the caller's socket, the vendor's, and a spool file
_MAX_OTHER_REQUESTS = 2048  # besides transfers; each takes about 48 kB while it waits
_CONNECTIONS = "/v1/connections/"


class AdmissionMiddleware:
    """Gives each connection a fair share of the open files.

    Otherwise the requests that pile up on a vendor that hangs would starve the other connections.
    """

    def __init__(self, app: App, gateway: Gateway, descriptors: int) -> None:
        self._app = app
        self._pool = FairPool(descriptors // DESCRIPTORS_PER_REQUEST, len(gateway.connections))
        self._shares: dict[str, FairShare] = {}
        # Those for which `_shares` was built; a reload replaces them.
        self._connections: object = None
        self._max_requests = gateway.settings.max_transfers + _MAX_OTHER_REQUESTS

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if (connections := scope[SCOPE_KEY].gateway.connections) is not self._connections:
            self._divide(connections)
        name, _, rest = scope["path"].removeprefix(_CONNECTIONS).partition("/")
        share = self._shares.get(name)
        # Reading the feed and revoking a URL call no vendor, so they are always admitted.
        if share is None or rest == "events" or rest.startswith("shares/"):
            await self._app(scope, receive, send)
        elif share.used < self._max_requests and share.take(1):
            try:
                await self._app(scope, receive, send)
            finally:
                share.give_back(1)
        else:
            scope[SCOPE_KEY].notes["connection"] = name
            await _refuse(scope, "This connection has as many requests under way as fit.")

    def _divide(self, connections: Collection[str]) -> None:
        kept, self._connections = self._shares, connections
        self._shares = {name: kept.get(name) or FairShare(self._pool) for name in connections}
        self._pool.divide(len(connections))


async def refuse_while_stopping(scope: Scope, _receive: Receive, _send: Send) -> None:
    await _refuse(scope, "This replica is shutting down. Nothing was done; send the request again.")


async def _refuse(scope: Scope, detail: str) -> None:
    exchange: Exchange = scope[SCOPE_KEY]
    exchange.notes["code"] = Unavailable.code
    error: GatewayError = Unavailable(detail)
    if tus.is_tus(exchange):
        error = tus.map_error(exchange, error)
    status, body, headers = problem_reply(error, exchange.request_id)
    exchange.closing = True
    await exchange.reply(status, body, PROBLEM_JSON, headers)
