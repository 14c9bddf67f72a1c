"""OpenTelemetry tracing, configured by the `OTEL_` variables. The SDK loads only if it is on."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import EntryPoint, entry_points

from gateway.http.exchange import App
from gateway.metrics import Metrics

_OTLP_EXPORTERS = {"http/protobuf": "otlp_proto_http", "grpc": "otlp_proto_grpc"}


@contextmanager
def tracing(metrics: Metrics) -> Iterator[Callable[[App], App] | None]:
    """Yield the middleware that traces requests, or None if tracing is off."""
    exporters = [found for name in _wanted_exporters() if (found := _find_exporter(name))]
    if not exporters:
        yield None
        return
    from gateway.server.tracing.spans import Spans

    spans = Spans(exporter.load()() for exporter in exporters)
    metrics.on_vendor_call = spans.vendor_called
    try:
        yield spans.middleware
    finally:
        spans.close()


def tracing_warning() -> str | None:
    missing = [name for name in _wanted_exporters() if not _find_exporter(name)]
    if not missing:
        return None
    return (
        f"The OTEL_ variables ask for the exporter {', '.join(missing)}, which is not installed. "
        "The extra attachment-gateway[otel] has OTLP, with the protocol http/protobuf."
    )


def _wanted_exporters() -> list[str]:
    if os.environ.get("OTEL_SDK_DISABLED", "").strip().lower() == "true":
        return []
    chosen = os.environ.get("OTEL_TRACES_EXPORTER") or ("otlp" if _otlp_option("ENDPOINT") else "")
    protocol = _otlp_option("PROTOCOL") or "http/protobuf"
    otlp = _OTLP_EXPORTERS.get(protocol, f"otlp over {protocol}")
    names = (name.strip().lower() for name in chosen.split(","))
    return [otlp if name == "otlp" else name for name in names if name not in ("", "none")]


def _otlp_option(option: str) -> str | None:
    for_traces = os.environ.get(f"OTEL_EXPORTER_OTLP_TRACES_{option}")
    return for_traces or os.environ.get(f"OTEL_EXPORTER_OTLP_{option}")


def _find_exporter(name: str) -> EntryPoint | None:
    return next(iter(entry_points(group="opentelemetry_traces_exporter", name=name)), None)
