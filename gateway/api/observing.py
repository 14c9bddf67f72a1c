"""The outermost layer: one log line and one count for each request."""

import time
from typing import Any

import structlog

from adapters.errors import OutcomeUnknown
from gateway.http.exchange import SCOPE_KEY, Exchange, Scope, Send
from gateway.http.request_body import Receive
from gateway.runtime.gateway import Gateway


class Observed:
    """The path and query are never logged: they hold file names and link tokens."""

    def __init__(self, app: Any, gateway: Gateway) -> None:
        self._app = app
        self._gateway = gateway
        self._log = structlog.get_logger().bind()
        for name in gateway.connections:  # so that an alert sees the first one as an increase
            gateway.metrics.problems.labels(name, OutcomeUnknown.code)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()
        exchange = scope[SCOPE_KEY] = Exchange(self._gateway, scope, receive, send)
        try:
            await self._app(scope, receive, exchange.relay)
        finally:
            del scope[SCOPE_KEY]  # or the cycle would keep both until a garbage collection
            self._record(exchange, time.perf_counter() - started)

    def _record(self, exchange: Exchange, seconds: float) -> None:
        notes, status = exchange.notes, exchange.status
        metrics, connection = self._gateway.metrics, notes.get("connection", "")
        metrics.request_answered(notes.get("operation", "none"), connection, status, seconds)
        if "code" in notes:
            metrics.problems.labels(connection, notes["code"]).inc()
        if "error_type" in notes:
            write = self._log.error
        else:
            write = self._log.warning if status >= 500 or "broken_off" in notes else self._log.info
        write(
            "request",
            request_id=exchange.request_id,
            method=exchange.method,
            status=status,
            ms=round(seconds * 1000, 1),
            **notes,
        )
