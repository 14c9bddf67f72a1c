"""Traces, as a collector receives them over OTLP."""

import subprocess
import sys

import pytest
from aiohttp import web
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.trace.v1.trace_pb2 import Span, Status

from gateway.sandbox import Fault
from gateway.server.tracing import tracing_warning
from tests.support.client import ok, problem
from tests.support.redis_server import free_port

TRACE, CALLERS_SPAN, UNSAMPLED = "ab" * 16, "cd" * 8, "ef" * 16
ENDPOINT = "OTEL_EXPORTER_OTLP_ENDPOINT"


@pytest.fixture
async def collector():
    """Its URL, and the bodies that it has received."""

    async def export(request):
        bodies.append(await request.read())
        return web.Response(content_type="application/x-protobuf")

    bodies, app = [], web.Application()
    app.router.add_post("/v1/traces", export)
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    yield f"http://127.0.0.1:{runner.addresses[0][1]}", bodies
    await runner.cleanup()


def attributes(holder):
    return {
        each.key: getattr(each.value, each.value.WhichOneof("value")) for each in holder.attributes
    }


async def test_the_callers_trace_goes_on_and_holds_nothing_private(
    start_processes, bullhorn, collector
):
    url, bodies = collector
    env = {ENDPOINT: url, "OTEL_RESOURCE_ATTRIBUTES": "team=platform"}
    clients = {"portal": {"key": "the-portals-key"}}
    [gateway] = await start_processes(1, {"ats": bullhorn}, env, clients=clients)
    api = gateway.client
    traced = {"traceparent": f"00-{TRACE}-{CALLERS_SPAN}-01", "baggage": "user=Zoe,Zoe"}
    await api.add("ats", "Candidate/123", "Zoe.pdf", b"%PDF-1.4", traced)
    calls_of_upload = bullhorn.count()
    ok(await api.page("ats", "Candidate/123", {"traceparent": f"00-{UNSAMPLED}-{CALLERS_SPAN}-00"}))
    ok(await api.get("/healthz"))
    bullhorn.inject(Fault(status=500), times=None)
    failing = {"traceparent": "nonsense", "Cache-Control": "no-cache"}
    problem(await api.page("ats", "Candidate/123", failing), 502, "vendor_error")
    assert await gateway.stop() == 0

    groups = [
        g for body in bodies for g in ExportTraceServiceRequest.FromString(body).resource_spans
    ]
    service = {"service.name": "attachment-gateway", "team": "platform"}
    assert service.items() <= attributes(groups[0].resource).items()
    spans = [span for group in groups for scope in group.scope_spans for span in scope.spans]
    upload, failed = (span for span in spans if span.kind == Span.SPAN_KIND_SERVER)
    assert (upload.name, upload.parent_span_id.hex()) == ("POST upload", CALLERS_SPAN)
    assert attributes(upload)["http.response.status_code"] == 201
    route = "/v1/connections/{connection}/attachments"
    required = {"http.request.method": "POST", "url.scheme": "http", "url.path": route}
    assert (required | {"http.route": route}).items() <= attributes(upload).items()
    calls = [span for span in spans if span.parent_span_id == upload.span_id]
    assert len(calls) == calls_of_upload
    for call in calls:
        given = attributes(call)
        assert given["http.request.method"] in ("GET", "POST", "PUT")
        assert (
            given["url.full"] == f"http://{given['server.address']}:{given['server.port']}/REDACTED"
        )
        assert (call.kind, call.trace_id.hex()) == (Span.SPAN_KIND_CLIENT, TRACE)
        assert upload.start_time_unix_nano < call.end_time_unix_nano < upload.end_time_unix_nano
    assert (failed.parent_span_id, attributes(failed)["error.type"]) == (b"", "vendor_error")
    of_failure = [span for span in spans if span.trace_id == failed.trace_id]
    assert [span.status.code for span in of_failure] == [Status.STATUS_CODE_ERROR] * len(of_failure)
    assert len(spans) == 1 + len(calls) + len(of_failure)

    logged = [line.get("trace_id") for line in gateway.events("request")]
    assert logged == [TRACE, UNSAMPLED, None, failed.trace_id.hex()]
    password = bullhorn.connection_settings()["password"]
    for private in ("Zoe", "Candidate", "BhRestToken", "the-portals-key", password):
        assert private.encode() not in b"".join(bodies)
    assert "Zoe" not in gateway.output.read_text()
    sent = {name.lower() for call in bullhorn.calls for name in call.headers}
    assert "user-agent" in sent
    assert not sent & {"traceparent", "tracestate", "baggage"}


async def test_a_dead_collector_fails_neither_requests_nor_the_exit(start_processes, bullhorn):
    env = {ENDPOINT: f"http://127.0.0.1:{free_port()}", "OTEL_EXPORTER_OTLP_TIMEOUT": "600"}
    [gateway] = await start_processes(1, {"ats": bullhorn}, env)
    ok(await gateway.client.page("ats", "Candidate/123"))
    assert await gateway.stop() == 0


@pytest.mark.parametrize(
    "variables",
    [
        {},
        {ENDPOINT: "http://127.0.0.1:1", "OTEL_SDK_DISABLED": "true"},
        {ENDPOINT: "http://127.0.0.1:1", "OTEL_TRACES_EXPORTER": "none"},
    ],
)
def test_while_off_no_tracer_is_loaded(variables):
    script = (
        "import sys, gateway.metrics as m, gateway.server.tracing as t\n"
        "with t.tracing(m.Metrics()) as traced:\n"
        "    print(traced, 'opentelemetry.sdk.trace' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], env=variables) == b"None False\n"


def test_an_exporter_that_is_missing_is_named(monkeypatch):
    monkeypatch.setenv(ENDPOINT, "http://127.0.0.1:1")
    assert tracing_warning() is None
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json")
    assert "http/json" in tracing_warning()
