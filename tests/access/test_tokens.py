"""Tokens of an OpenID Connect issuer, in place of keys."""

import asyncio
import ssl
import subprocess
import sys
import time

import pytest
import trustme
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from adapters.ids import to_base64url
from adapters.transport.network import Network
from gateway.access import tokens
from gateway.access.issuer_keys import KeyFetchError, fetch_keys
from gateway.settings.issuers import IssuerSettings
from tests.access.support import SIGNING_KEY, bearer, share, visit
from tests.support.client import ok, problem
from tests.support.issuer import SUBJECT, Issuer
from tests.support.steps import upload
from tests.support.waiting import eventually

INDEXER = {"issuer": "cluster", "subject": SUBJECT}


@pytest.fixture
async def issuer():
    async with Issuer() as running:
        yield running


@pytest.fixture
def start(start_one, issuer):
    async def start(client=INDEXER, own=None, **settings):
        issuers = {"cluster": issuer.settings(**own or {})}
        return await start_one(
            "bullhorn", **{"issuers": issuers, "clients": {"indexer": client}} | settings
        )

    return start


async def ask(api, token):
    return await api.get("/v1/connections", headers=bearer(token))


async def until_status(api, token, status):
    async def reached():
        return (await ask(api, token)).status_code == status

    await eventually(reached)


async def test_a_token_has_the_rights_of_its_client_and_works_beside_a_key(start, issuer):
    api = await start(INDEXER | {"key": "a-key", "actions": ["read"]})
    for credential in (issuer.token(), "a-key"):
        api.headers.update(bearer(credential))
        ok(await api.page("bullhorn", "Candidate/123"))
        assert "indexer" in problem(await upload(api), 403, "forbidden")["detail"]
    assert issuer.key_fetches == 1


async def test_each_asymmetric_algorithm_counts(start, issuer):
    key, signed = rsa.generate_private_key(65537, 2048), []
    others = {
        "ES384": ec.generate_private_key(ec.SECP384R1()),
        "EdDSA": ed25519.Ed25519PrivateKey.generate(),
    }
    for algorithm, each in ({"RS256": key, "PS512": key} | others).items():
        issuer.rotate(each, algorithm)
        signed += [issuer.token(), issuer.token(header={})]
    issuer.published += [{"kty": "unheard-of"}, {"kty": "RSA", "n": 5}, {}]
    api = await start()
    for token in signed:
        ok(await ask(api, token))


async def test_a_bad_token_is_told_why_and_none_of_it_is_repeated(start, issuer):
    secret, now = b"s" * 32, time.time()
    issuer.published.append({"kty": "oct", "kid": "shared", "k": to_base64url(secret)})
    api = await start()
    header, claims, signature = issuer.token().split(".")
    unsigned = to_base64url(b'{"alg": "none"}')
    cases = [
        ("expired", issuer.token(exp=now - 2)),
        ("not valid yet", issuer.token(nbf=now + 600)),
        ("audience", issuer.token(aud="marker")),
        ("issuer is not", issuer.token(iss="https://marker.example")),
        ("`subject`", issuer.token(sub="marker")),
        ("`exp`", issuer.token(exp=None)),
        ("`sub`", issuer.token(sub=None)),
        ("`aud`", issuer.token(aud=None)),
        ("malformed", issuer.token(exp="marker")),
        ("malformed", issuer.token(exp=[1])),
        ("malformed", issuer.token(exp=float("inf"))),
        ("malformed", issuer.token(sub=["marker"])),
        ("key id", issuer.token(header={"kid": "marker"})),
        ("signature", issuer.token(key=ec.generate_private_key(ec.SECP256R1()))),
        ("signature", issuer.token(key=ec.generate_private_key(ec.SECP384R1()), algorithm="ES384")),
        ("signature", issuer.token(key=ed25519.Ed25519PrivateKey.generate(), algorithm="EdDSA")),
        ("signature", f"{header}.{claims}."),
        ("asymmetric", issuer.token(key=secret, algorithm="HS256", header={"kid": "shared"})),
        ("asymmetric", f"{unsigned}.{claims}."),
        ("asymmetric", to_base64url(b'{"alg": ["marker"]}') + f".{claims}.{signature}"),
        ("well-formed", to_base64url(b'{"alg": "ES256", "kid": 1}') + f".{claims}.{signature}"),
        ("well-formed", f"{header}.{to_base64url(b'[' * 5000)}.{signature}"),
        ("well-formed", f"{header}.{to_base64url(b'[]')}.{signature}"),
        ("well-formed", "marker"),
    ]
    for reason, token in cases:
        reply = await ask(api, token)
        assert reason in problem(reply, 401, "unauthenticated")["detail"]
        assert reply.headers["www-authenticate"].startswith("Bearer")
        assert not any(part and part in reply.text for part in ("marker", *token.split(".")))


async def test_a_clock_that_is_a_little_ahead_at_the_issuer_does_no_harm(start, issuer):
    soon = time.time() + 20
    ok(await ask(await start(), issuer.token(nbf=soon, iat=soon)))


async def test_a_token_that_was_accepted_ends_when_it_expires(start, issuer):
    api = await start()
    ok(await ask(api, issuer.token()))
    token = issuer.token(exp=int(time.time()) + 2)
    ok(await ask(api, token))
    await until_status(api, token, 401)


async def test_a_new_key_is_fetched_once_and_invented_ones_cause_no_more(start, issuer):
    api = await start()
    ok(await ask(api, issuer.token()))
    issuer.rotate()
    for reply in await asyncio.gather(*(ask(api, issuer.token()) for _ in range(10))):
        ok(reply)
    for number in range(10):
        ok(await ask(api, issuer.token(header={"kid": str(number)})), 401)
    assert issuer.key_fetches == 2


async def test_keys_outlast_an_outage_but_not_their_withdrawal(start, issuer, monkeypatch):
    monkeypatch.setattr(tokens, "REFRESH_SECONDS", 0.02)
    monkeypatch.setattr(tokens, "REFETCH_SECONDS", 0.02)
    api, token = await start(own={"jwks_url": f"{issuer.url}/keys"}), issuer.token()
    ok(await ask(api, token))
    issuer.status, issuer.key_fetches = 500, 0
    await eventually(lambda: issuer.key_fetches > 2)
    ok(await ask(api, token))
    ok(await ask(api, issuer.token(jti="not seen before")))
    issuer.published.clear()
    issuer.rotate()
    issuer.status = 200
    await until_status(api, token, 401)


async def test_the_gateway_starts_while_its_issuer_is_down(start, issuer, monkeypatch):
    monkeypatch.setattr(tokens, "REFETCH_SECONDS", 0.05)
    issuer.status = 503
    api = await start(INDEXER | {"key": "a-key"})
    ok(await api.get("/readyz"))
    ok(await ask(api, "a-key"))
    assert "cluster" in problem(await ask(api, issuer.token()), 503, "unavailable")["detail"]
    issuer.status = 200
    await until_status(api, issuer.token(), 200)


async def test_two_clusters_with_one_issuer_url_are_told_apart_by_their_keys(start, issuer):
    async with Issuer() as other:
        issuers = {
            "cluster": issuer.settings(),
            "other": issuer.settings(jwks_url=f"{other.url}/keys"),
        }
        clients = {"indexer": INDEXER, "guest": INDEXER | {"issuer": "other", "connections": []}}
        api = await start(issuers=issuers, clients=clients)
        assert ok(await ask(api, issuer.token()))["items"] != []
        assert ok(await ask(api, other.token(iss=issuer.url)))["items"] == []


async def test_a_signed_url_lasts_while_its_client_keeps_the_subject(start, issuer):
    api = await start(signing_key=SIGNING_KEY)
    api.headers.update(bearer(issuer.token()))
    shared = await share(api, ok(await upload(api), 201))
    for subject, status in ((["another", SUBJECT], 200), ("another", 403)):
        later = await start(INDEXER | {"subject": subject}, signing_key=SIGNING_KEY)
        assert (await visit(later, shared)).status_code == status


async def test_keys_behind_a_private_ca_and_a_rotating_token(start_one, tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    ca_file, token_file = str(tmp_path / "ca.pem"), tmp_path / "token"
    authority.cert_pem.write_to_path(ca_file)
    async with Issuer(tls) as issuer:
        token_file.write_text("first\n")
        issuer.required_token = "first"
        own = issuer.settings(ca_file=ca_file, token_file=str(token_file))
        api = await start_one("bullhorn", issuers={"cluster": own}, clients={"indexer": INDEXER})
        ok(await ask(api, issuer.token()))
        token_file.write_text("second")
        issuer.required_token = "second"
        issuer.rotate()
        ok(await ask(api, issuer.token()))

        settings = IssuerSettings(**own)
        with pytest.raises(KeyFetchError, match="`ca_file`"):
            await fetch_keys(settings, Network(None, {}))
        issuer.discovery = {"jwks_uri": issuer.url.replace("https", "http")}
        with pytest.raises(KeyFetchError, match="without TLS"):
            await fetch_keys(settings, Network(ca_file, {}))


@pytest.mark.parametrize(
    ("fault", "own", "reason"),
    [
        ({"required_token": "one"}, {}, "401 .* See `token_file`"),
        ({}, {"token_file": "/no/such/file"}, "cannot be read"),
        ({"discovery": {"issuer": "https://other.example"}}, {}, "calls itself https://other"),
        ({"discovery": {"jwks_uri": 7}}, {}, "not a discovery document"),
        ({"discovery": {"padding": "x" * (1 << 20)}}, {}, "larger than"),
        ({"published": [{"kty": "oct", "k": "AAAA"}]}, {}, "no public"),
    ],
)
async def test_a_failed_fetch_names_its_cause(issuer, fault, own, reason):
    vars(issuer).update(fault)
    with pytest.raises(KeyFetchError, match=reason):
        await fetch_keys(IssuerSettings(**issuer.settings(**own)), Network(None, {}))


def test_the_token_library_is_not_loaded_without_an_issuer():
    code = "import sys, gateway.cli.serve, gateway.cli.check; sys.exit('jwt' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
