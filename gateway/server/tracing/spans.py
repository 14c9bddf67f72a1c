"""Records a span for each request and each vendor call.

Paths and queries hold file names and secrets, so a span has only a route's template or a vendor's
origin. For the same reason, it never has an exception's message.
"""

import threading
import time
from collections.abc import Iterable
from http import HTTPMethod

from opentelemetry import context, propagate, trace
from opentelemetry.sdk.resources import (
    SERVICE_NAME,
    SERVICE_VERSION,
    OTELResourceDetector,
    Resource,
)
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor, SpanExporter
from opentelemetry.trace import Span, SpanKind, StatusCode
from yarl import URL

from adapters.transport.call import Call
from gateway.app import ALL_OPERATIONS
from gateway.http.exchange import SCOPE_KEY, App, Exchange, Scope, Send
from gateway.http.request_body import Receive
from gateway.version import VERSION

_SERVICE = "attachment-gateway"
_ATTRIBUTE_PREFIX = "attachment_gateway."
_STATUS = "http.response.status_code"
_METHOD, _ORIGINAL = "http.request.method", "http.request.method_original"
_METHODS = frozenset(HTTPMethod)
_REDACTED = "/REDACTED"
_ROUTES = {each.id: each.path for each in ALL_OPERATIONS}
_LOG_FIELDS = ("operation", "connection", "caller", "code", "bytes")
_PROBES = ("/healthz", "/readyz", "/metrics")
_FLUSH_SECONDS = 2


class Spans:
    def __init__(self, exporters: Iterable[SpanExporter]) -> None:
        defaults = Resource.create({SERVICE_NAME: _SERVICE, SERVICE_VERSION: VERSION})
        resource = defaults.merge(OTELResourceDetector().detect())  # the environment wins
        self._provider = TracerProvider(resource=resource, shutdown_on_exit=False)
        for exporter in exporters:
            self._provider.add_span_processor(BatchSpanProcessor(exporter))
        self._tracer = self._provider.get_tracer(_SERVICE, VERSION)

    def middleware(self, app: App) -> App:
        async def traced(scope: Scope, receive: Receive, send: Send) -> None:
            if scope["path"] in _PROBES:
                await app(scope, receive, send)
                return
            exchange: Exchange = scope[SCOPE_KEY]
            remote_context = propagate.extract(_text_headers(exchange), context.Context())
            span = self._tracer.start_span(
                exchange.method, remote_context, SpanKind.SERVER, _request_attributes(exchange)
            )
            exchange.notes["trace_id"] = trace.format_trace_id(span.get_span_context().trace_id)
            token = context.attach(trace.set_span_in_context(span, remote_context))
            try:
                await app(scope, receive, send)
            finally:
                context.detach(token)
                _record_outcome(span, exchange)
                span.end()

        return traced

    def vendor_called(
        self, connection: str, call: Call, url: URL, status: int | None, seconds: float
    ) -> None:
        attributes: dict[str, str | int] = {
            f"{_ATTRIBUTE_PREFIX}connection": connection,
            f"{_ATTRIBUTE_PREFIX}operation": call.operation,
            _METHOD: call.method,
            "server.address": url.host or "",
            "server.port": url.port or 0,
            "url.full": f"{url.origin()}{_REDACTED}",
        }
        span = self._tracer.start_span(
            f"{connection} {call.operation}",
            kind=SpanKind.CLIENT,
            attributes=attributes,
            start_time=time.time_ns() - int(seconds * 1e9),
        )
        if status is not None:
            span.set_attribute(_STATUS, status)
        if status is None or status >= 400:
            _mark_failed(span, str(status or "no_reply"))
        span.end()

    def close(self) -> None:
        # Flush in a daemon thread, so that a dead collector cannot delay the exit.
        flushing = threading.Thread(target=self._provider.shutdown, daemon=True)
        flushing.start()
        flushing.join(_FLUSH_SECONDS)


def _text_headers(exchange: Exchange) -> dict[str, str]:
    # Baggage is unused here, and OpenTelemetry would quote a malformed header in the log.
    return {
        name.decode("latin-1"): value.decode("latin-1")
        for name, value in exchange.headers.items()
        if name != b"baggage"
    }


def _request_attributes(exchange: Exchange) -> dict[str, str]:
    method, scope = exchange.method, exchange.scope
    named = {_METHOD: method} if method in _METHODS else {_METHOD: "_OTHER", _ORIGINAL: method}
    return named | {
        "url.scheme": scope["scheme"],
        "url.path": _REDACTED,  # until the route is known
        "network.protocol.version": scope["http_version"],
    }


def _record_outcome(span: Span, exchange: Exchange) -> None:
    notes = exchange.notes
    if "operation" in notes:
        span.update_name(f"{exchange.method} {notes['operation']}")
    span.set_attributes(
        {_ATTRIBUTE_PREFIX + name: notes[name] for name in _LOG_FIELDS if notes.get(name)}
    )
    if route := _ROUTES.get(notes.get("operation", "")):
        span.set_attributes({"http.route": route, "url.path": route})
    span.set_attribute(_STATUS, exchange.status)
    if exchange.status >= 500 or "broken_off" in notes:
        _mark_failed(span, notes.get("code", str(exchange.status)))


def _mark_failed(span: Span, cause: str) -> None:
    span.set_attribute("error.type", cause)
    span.set_status(StatusCode.ERROR)
