"""The outermost layer. Every request, routed or not, gets its log line, metrics and CORS here."""

import time
from typing import Any
from urllib.parse import unquote

import structlog

from adapters.errors import OutcomeUnknown
from gateway.access.audit_log import log_fields
from gateway.api.operation import Access
from gateway.api.routes import OPERATIONS
from gateway.http.client_address import client_address
from gateway.http.cors import allow_any_origin
from gateway.http.exchange import SCOPE_KEY, Exchange, Scope, Send
from gateway.http.request_body import Receive
from gateway.http.sub_path import path_prefix
from gateway.runtime.gateway import Gateway

_SIGNED_PATHS = {each.path.partition("{")[0] for each in OPERATIONS if each.access is Access.LINK}


class Observed:
    """The path and query are never logged: they hold file names and link tokens."""

    def __init__(self, app: Any, gateway: Gateway) -> None:
        self._app = app
        self._gateway = gateway
        self._log = structlog.get_logger().bind()
        prefixes = ("", unquote(path_prefix(gateway.settings.public_url)))
        self._signed_paths = tuple(prefix + path for prefix in prefixes for path in _SIGNED_PATHS)
        for name in gateway.connections:  # so that an alert sees the first one as an increase
            gateway.metrics.problems.labels(name, OutcomeUnknown.code)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()
        exchange = scope[SCOPE_KEY] = Exchange(self._gateway, scope, receive, send)
        exchange.notes["client_address"] = client_address(exchange)
        log_fields.set(exchange.notes)
        if scope["path"].startswith(self._signed_paths):
            allow_any_origin(exchange)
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
