"""Redis as cloud providers run it: far away, behind other names, and with commands missing."""

import datetime
import ipaddress
import ssl
import time
from urllib.parse import urlsplit

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.events.support import Hook
from tests.store.acl import PASSWORD, documented_user
from tests.support.client import ok
from tests.support.redis_server import Security, speaks_tls
from tests.support.redis_topologies import ClusterRedis, ReplicatedRedis, SentinelRedis
from tests.support.relay import Relay
from tests.support.steps import cache_status, listing, upload
from tests.support.waiting import eventually


async def test_the_timeout_bounds_each_round_trip_and_not_their_sum(open_store, redis_server):
    user = documented_user(redis_server)
    async with Relay(redis_server) as relay:
        relay.delay = 0.2
        store = await open_store({"redis_url": relay.url.replace("/0", "/3")} | user, timeout=0.5)
        await eventually(lambda: store.state == "up", patience=30)
        await store.save("attachment-gateway:key", b"value")
    assert redis_server.client.info("keyspace").keys() == {"db3"}


@pytest.mark.parametrize(("kind", "shape"), [(ClusterRedis, {"shards": 1}), (SentinelRedis, {})])
async def test_nodes_that_announce_addresses_need_the_name_in_their_certificate(
    deploy, open_store, tmp_path, kind, shape
):
    if not speaks_tls():
        pytest.skip("this Redis was built without TLS")
    security = Security.with_tls(tmp_path / "certificates", PASSWORD, "cache.example.test")
    settings = (await deploy(kind, security=security, **shape)).settings
    refused = await (await open_store(settings)).diagnose(journals=False)
    assert (refused.verdict, "`redis_tls_name`" in refused.text) == ("FAIL", True)
    assert (await open_store(settings | {"redis_tls_name": "other.test"})).state == "down"
    store = await open_store(settings | {"redis_tls_name": "cache.example.test"})
    await store.save("attachment-gateway:key", b"value")


@pytest.mark.parametrize("stand_in", [b"NOPE", b"ECHO"], ids=["unknown", "another error"])
async def test_a_redis_without_wait_takes_keyed_writes_and_gets_a_warning(
    deploy, open_store, start_one, stand_in
):
    redis = await deploy(ReplicatedRedis, "--appendonly", "yes")
    async with Relay(redis.shard.primary) as relay:
        relay.rewrite = (b"\r\nWAIT\r\n", b"\r\n%b\r\n" % stand_in)
        api = await start_one("bullhorn", redis_url=relay.url)
        ok(await upload(api, key="k"), 201)
        ready = ok(await api.get("/readyz"))
        assert (ready["redis"], ready["connections"]) == ("up", {"bullhorn": "up"})
        found = await (await open_store({"redis_url": relay.url})).diagnose(journals=False)
    assert (found.verdict, "WAIT" in found.text) == ("warn", True)


@pytest.mark.parametrize("skew", [300, -300])
async def test_a_wrong_clock_changes_no_entrys_lifetime_and_gets_a_warning(
    start_one, open_store, redis_server, monkeypatch, skew
):
    settings, true_time = {"redis_url": redis_server.url}, time.time
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: true_time() + skew)
        ok(await listing(await start_one("bullhorn", **settings)))
        found = await (await open_store(settings)).diagnose(journals=False)
    assert f"clock is 300 s {'ahead' if skew > 0 else 'behind'}" in found.text
    status = cache_status(await listing(await start_one("bullhorn", **settings)))
    assert 40 < int(status["ttl"]) <= 60


@pytest.fixture
def plain_authority(tmp_path, monkeypatch):
    """A `ca_file` and a server's context, without the extensions that strict verification wants."""
    key, pem = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.PEM

    def issue(subject, extension):
        issuer, name = (x509.Name.from_rfc4514_string(f"CN={each}") for each in ("CA", subject))
        now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
        draft = x509.CertificateBuilder(
            issuer, name, key.public_key(), x509.random_serial_number(), now - day, now + day
        )
        return draft.add_extension(extension, False).sign(key, hashes.SHA256()).public_bytes(pem)

    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "ca.pem").write_bytes(issue("CA", x509.BasicConstraints(True, None)))
    (tmp_path / "server.pem").write_bytes(issue("server", address) + secret)
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(tmp_path / "server.pem")

    def strict_as_from_python_3_13(*arguments, create=ssl.create_default_context, **options):
        context = create(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict_as_from_python_3_13)
    return str(tmp_path / "ca.pem"), server


async def test_a_plain_authority_in_ca_file_serves_for_redis_vendors_and_webhooks(
    start_one, redis_server, bullhorn, plain_authority
):
    ca_file, tls = plain_authority
    login = urlsplit(bullhorn.connection_settings()["login_info_url"])
    async with (
        Hook() as hook,
        Relay(redis_server, tls) as redis,
        Relay(login.port, tls) as vendor,
        Relay((receiver := urlsplit(hook.settings()["url"])).port, tls) as front,
    ):
        own = {"login_info_url": f"https://127.0.0.1:{vendor.port}{login.path}"}
        webhook = hook.settings() | {"url": f"https://127.0.0.1:{front.port}{receiver.path}"}
        settings = {"events": {}, "webhooks": {"indexer": webhook}, "ca_file": ca_file}
        api = await start_one("bullhorn", redis_url=redis.url, **settings)
        ok(await upload(api, key="k"), 201)
        await hook.take(1)
        await listing(await start_one("bullhorn", own, ca_file=ca_file))
        assert login.path.encode() in vendor.requests
