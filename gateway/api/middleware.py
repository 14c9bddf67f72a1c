"""The outermost middleware, which every request passes, even one that matches no route."""

import time
from urllib.parse import unquote

import structlog

from gateway.access.audit_log import log_fields
from gateway.api.operation import Access
from gateway.api.routes import OPERATIONS
from gateway.http.client_address import client_address
from gateway.http.cors import allow_any_origin
from gateway.http.exchange import SCOPE_KEY, App, Exchange, Scope, Send
from gateway.http.request_body import Receive
from gateway.http.sub_path import path_prefix
from gateway.runtime.gateway import Gateway

_SIGNED_PATHS = {each.path.partition("{")[0] for each in OPERATIONS if each.access is Access.LINK}


class RequestMiddleware:
    """Creates the `Exchange`, adds CORS headers, and records the log line and the metrics.

    The path and the query are never logged, since they hold file names and signed URLs' tokens.
    """

    def __init__(self, app: App, gateway: Gateway, ops_port: int | None = None) -> None:
        self._app = app
        self._replica = gateway.replica
        self._ops_port = ops_port
        self._log = structlog.get_logger().bind()
        prefixes = ("", unquote(path_prefix(gateway.settings.public_url)))
        self._signed_paths = tuple(prefix + path for prefix in prefixes for path in _SIGNED_PATHS)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()
        gateway = self._replica.current
        exchange = scope[SCOPE_KEY] = Exchange(gateway, scope, receive, send)
        if self._ops_port is not None:
            exchange.on_ops_port = scope["server"][1] == self._ops_port
        exchange.notes["client_address"] = client_address(exchange)
        log_fields.set(exchange.notes)
        if scope["path"].startswith(self._signed_paths):
            allow_any_origin(exchange)
        gateway.requests += 1
        try:
            await self._app(scope, receive, exchange.relay)
        finally:
            gateway.requests -= 1
            del scope[SCOPE_KEY]  # breaks a reference cycle, so the memory is freed at once
            self._record(exchange, time.perf_counter() - started)

    def _record(self, exchange: Exchange, seconds: float) -> None:
        notes, status = exchange.notes, exchange.status
        metrics, connection = exchange.gateway.metrics, notes.get("connection", "")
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
