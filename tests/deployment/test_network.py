"""TLS and proxies, on the way to a vendor and to Redis."""

import base64
from contextlib import AsyncExitStack

import pytest
import trustme
from yarl import URL

from gateway.sandbox.samples import sample_png
from tests.deployment.connect_proxy import ConnectProxy
from tests.support.client import ok, problem
from tests.support.relay import Relay, server_context
from tests.support.waiting import eventually

PARENT = "/projects/demo/"
LOOPBACK = "127.0.0.1"
BEHIND_PROXY = "vendor.test"  # only the proxy knows this name


@pytest.fixture
def authority():
    return trustme.CA()


@pytest.fixture
def ca_file(authority, tmp_path):
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    return str(tmp_path / "ca.pem")


@pytest.fixture
async def behind_tls(authority):
    """`await behind_tls(port, name)` gives a TLS port with a certificate for that name."""
    async with AsyncExitStack() as stack:

        async def start(port, name):
            relay = Relay(port, server_context(authority.issue_cert(name)))
            return (await stack.enter_async_context(relay)).port

        yield start


@pytest.fixture
def tls_vendor(vendors, behind_tls):
    """`await tls_vendor(host)` gives the settings of a connection to https://host."""

    async def settings(host, certified=None):
        port = await behind_tls(URL(vendors["4hse"].url).port, certified or host)
        return vendors["4hse"].api_key_settings() | {"base_url": f"https://{host}:{port}"}

    return settings


@pytest.fixture
async def proxy():
    async with ConnectProxy() as running:
        yield running


async def upload_and_list(api, connection):
    stored = await api.add(connection, PARENT, f"{connection}.png", sample_png())
    assert stored["id"] in [item["id"] for item in await api.items(connection, PARENT)]


@pytest.mark.parametrize("fault", ["no ca_file", "another authority", "another name"])
async def test_an_untrusted_vendor_is_refused(start_gateway, vendors, tls_vendor, ca_file, fault):
    if fault == "another authority":
        trustme.CA().cert_pem.write_to_path(ca_file)
    connection = await tls_vendor(LOOPBACK, "other.test" if fault == "another name" else None)
    api = await start_gateway(
        {"tls": connection}, ca_file=None if fault == "no ca_file" else ca_file
    )
    for reply in (await api.page("tls", PARENT), await api.upload("tls", PARENT, "a.txt", b"a")):
        detail = problem(reply, 502, "vendor_error")["detail"]
        assert f"certificate of {LOOPBACK}" in detail
        assert "`ca_file`" in detail
    assert vendors["4hse"].count() == 0


async def test_ca_file_makes_a_vendor_trusted(start_gateway, tls_vendor, ca_file):
    api = await start_gateway({"tls": await tls_vendor(LOOPBACK)}, ca_file=ca_file)
    await upload_and_list(api, "tls")


async def test_ca_file_adds_to_the_roots_of_the_system(
    start_processes, tls_vendor, ca_file, tmp_path
):
    trustme.CA().cert_pem.write_to_path(tmp_path / "unrelated.pem")
    [gateway] = await start_processes(
        connections={"tls": await tls_vendor(LOOPBACK)},
        env={"SSL_CERT_FILE": ca_file},
        ca_file=str(tmp_path / "unrelated.pem"),
    )
    await upload_and_list(gateway.client, "tls")


async def test_https_proxy_carries_all_but_no_proxy(start_processes, tls_vendor, ca_file, proxy):
    connections = {
        "far": await tls_vendor(BEHIND_PROXY),
        "near": await tls_vendor(LOOPBACK),
        "impostor": await tls_vendor(BEHIND_PROXY, "other.test"),
    }
    env = {
        "HTTPS_PROXY": f"http://ops:p%40ss@{proxy.address}",
        "NO_PROXY": f".cluster.test, {LOOPBACK}",
    }
    [gateway] = await start_processes(connections=connections, env=env, ca_file=ca_file)

    await upload_and_list(gateway.client, "near")
    assert proxy.seen == []

    await upload_and_list(gateway.client, "far")
    credentials = f"Basic {base64.b64encode(b'ops:p@ss').decode()}"
    assert set(proxy.seen) == {(URL(connections["far"]["base_url"]).authority, credentials)}

    refused = problem(await gateway.client.page("impostor", PARENT), 502, "vendor_error")
    assert f"certificate of {BEHIND_PROXY}" in refused["detail"]


async def test_a_refusing_proxy_is_named_and_not_bypassed(
    start_processes, vendors, tls_vendor, ca_file, proxy
):
    proxy.refusing = True
    [gateway] = await start_processes(
        connections={"tls": await tls_vendor(LOOPBACK)},
        env={"https_proxy": f"ops:hunter2@{proxy.address}"},  # lower case, and no scheme
        ca_file=ca_file,
    )
    reply = await gateway.client.upload("tls", PARENT, "a.txt", b"a")
    assert "proxy" in problem(reply, 502, "vendor_error")["detail"]
    assert proxy.seen
    assert vendors["4hse"].count() == 0
    assert "hunter2" not in reply.text + gateway.output.read_text()


async def test_rediss_works_with_ca_file(start_gateway, redis_server, behind_tls, ca_file):
    url = f"rediss://{LOOPBACK}:{await behind_tls(redis_server.port, LOOPBACK)}/0"
    first, second = [await start_gateway(redis_url=url, ca_file=ca_file) for _ in range(2)]
    ok(await first.page("4hse", PARENT))
    assert "hit" in (await second.page("4hse", PARENT)).headers["cache-status"]


@pytest.mark.parametrize(("certified", "trusted"), [(LOOPBACK, False), ("other.test", True)])
async def test_an_untrusted_redis_is_refused(
    start_processes, redis_server, behind_tls, ca_file, certified, trusted
):
    url = f"rediss://{LOOPBACK}:{await behind_tls(redis_server.port, certified)}/0"
    [gateway] = await start_processes(redis_url=url, ca_file=ca_file if trusted else None)
    [line] = await eventually(lambda: gateway.events("redis is down"))
    assert ("`redis_tls_name`" if trusted else "`ca_file`") in line["cause"]
    assert ok(await gateway.client.get("/readyz"))["redis"] == "down"
    assert redis_server.client.dbsize() == 0
