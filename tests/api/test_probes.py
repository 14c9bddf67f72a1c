from gateway.sandbox import Fault
from tests.support.client import Client, ok, problem


async def test_readiness_reports_what_is_down_and_stays_ready(start_gateway, vendors, redis_server):
    api = await start_gateway(redis_url=redis_server.url)
    vendors["hh"].inject(Fault(status=503, headers={"Retry-After": "60"}), times=None)
    redis_server.kill()
    problem(await api.page("hh", "photo"), 502, "vendor_error")
    ok(await api.page("4hse", "/projects/demo/"))
    assert ok(await api.get("/readyz")) == {
        "status": "ready",
        "redis": "down",
        "connections": {"bullhorn": "unknown", "hh": "down", "4hse": "up"},
    }
    assert vendors["bullhorn"].count() == 0


async def test_redis_is_not_reported_up_before_it_has_answered(start_gateway, redis_server):
    redis_server.freeze()
    api = await start_gateway(redis_url=redis_server.url, redis_timeout=60)
    assert ok(await api.get("/readyz"))["redis"] == "unknown"
    redis_server.kill()


async def test_the_ops_port_serves_only_probes_and_metrics_to_any_host(start_processes):
    [gateway] = await start_processes(ops_listen="127.0.0.1:0")
    async with Client(gateway.ops_url, headers={"Host": "10.1.2.3:9090"}) as kubelet:
        for path in ("/healthz", "/readyz", "/metrics"):
            assert (await kubelet.get(path)).status_code == 200
        for path in ("/v1/connections", "/v1/shared/x", "/docs", "/openapi.json", "/"):
            problem(await kubelet.get(path), 404, "not_found")
    assert len(ok(await gateway.client.get("/v1/connections"))["items"]) == 3
