import re

import pytest

from gateway.access.signing import signing_key_warning
from gateway.cli.warnings import startup_warnings
from gateway.settings.file import SettingsError, parse_settings
from gateway.wiring import open_gateway
from tests.support.gateways import settings_for

SECRET = "a-secret-key"


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"parents": {"ats": ["Candidate/1"]}}, "clients.portal.parents: no connection is `ats`"),
        (
            {"parents": {"bullhorn": "Candidate/1"}},
            "clients.portal.parents.bullhorn: must be a list",
        ),
        ({"parents": {"bullhorn": [1]}}, "clients.portal.parents.bullhorn: must be a list"),
        ({"parents": ["Candidate/1"]}, "clients.portal.parents: "),
        *(
            ({"parents": {vendor: [entry]}}, f"clients.portal.parents.{vendor}: `{entry}` is not")
            for vendor, entries in {
                "bullhorn": ("Candidate", "Candidat/1", "Candidate/1*", "*", "Nobody/*", ""),
                "4hse": ("/p/../q/", "/p/*", ""),
                "hh": ("video", "photo/*"),
            }.items()
            for entry in entries
        ),
        ({"key": []}, "clients.portal: `key` is an empty list"),
        ({"key": ["fine", f"{SECRET} "]}, "clients.portal: `key` may hold only"),
        ({"key": ["fine", SECRET]}, "clients.portal.key: the same key as clients.admin"),
        ({"key": None}, "clients.portal: missing the setting `key`"),
        ({"issuer": "cluster"}, "clients.portal: `issuer` and `subject` go together"),
        ({"subject": "app"}, "clients.portal: `issuer` and `subject` go together"),
        ({"issuer": "other", "subject": "app"}, "clients.portal.issuer: no issuer is `other`"),
        ({"monthly_calls": {"ats": 5}}, "clients.portal.monthly_calls: no connection is `ats`"),
        ({"monthly_calls": 5}, "clients.portal.monthly_calls: "),
        *(
            ({"monthly_calls": {"hh": calls}}, "clients.portal: `monthly_calls.hh` must be")
            for calls in (0, 1.5, True, "many")
        ),
        ({"max_transfers": 0}, "clients.portal: `max_transfers`"),
        *(({"rate_limit": rate}, "clients.portal: `rate_limit`") for rate in (-1, "inf", "nan")),
    ],
)
async def test_a_bad_client_stops_the_start_and_is_named(tmp_path, vendors, own, message):
    clients = {"admin": {"key": SECRET}, "portal": {"key": "portal-key"} | own}
    document = settings_for(tmp_path, vendors, clients=clients)
    with pytest.raises(SettingsError, match=re.escape(message)) as refusal:
        async with open_gateway(parse_settings(document), proxies={}):
            pass
    assert SECRET not in str(refusal.value)


def parsed(**settings):
    connection = {"vendor": "4hse", "api_key": "unused", "base_url": "http://127.0.0.1:1"}
    return parse_settings({"connections": {"safety": connection}, **settings})


ISSUER = {"url": "https://issuer.example", "audience": "gateway"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"local_client": "my app"}, "`local_client` is a client's name"),
        (
            {"local_client": "app", "listen": "0.0.0.0:80", "clients": {"b": {"key": "b"}}},
            "`local_client` needs no key, so the gateway may serve only on loopback",
        ),
        ({"issuers": {"k8s": {"url": ISSUER["url"]}}}, "issuers.k8s: missing the setting"),
        ({"issuers": {"k8s": ISSUER | {"jwks_url": "keys"}}}, "issuers.k8s: `jwks_url` must be"),
        ({"issuers": {"k8s": ISSUER | {"ca_file": "/none"}}}, "issuers.k8s.ca_file: /none is not"),
        (
            {
                "issuers": {"k8s": ISSUER},
                "clients": {name: {"issuer": "k8s", "subject": "app"} for name in "ab"},
            },
            "clients.b.subject: the same subject as clients.a",
        ),
    ],
)
def test_a_bad_issuer_or_local_client_is_named(settings, message):
    with pytest.raises(SettingsError, match=re.escape(message)):
        parsed(**settings)


def test_keys_that_would_be_fetched_without_tls_are_warned_of():
    for url, warns in {"http://idp": True, "https://idp": False, "http://[::1]:1": False}.items():
        warnings = startup_warnings(parsed(issuers={"k8s": ISSUER | {"jwks_url": url}}))
        assert ("issuers" in dict(warnings)) is warns


def test_a_bad_proxy_is_named():
    with pytest.raises(SettingsError, match="`trusted_proxies` has `ingress`"):
        parsed(trusted_proxies=["10.0.0.0/8", "ingress"])


@pytest.mark.parametrize(
    ("keys", "warns"), [("x", True), (["s" * 32, "x"], True), ("s" * 32, False), (None, False)]
)
def test_any_short_signing_key_is_warned_of(keys, warns):
    assert bool(signing_key_warning(parsed(signing_key=keys))) is warns


def test_a_client_has_admin_and_erase_only_if_it_lists_them():
    listed = {"key": "b", "actions": ["admin", "erase"]}
    clients = parsed(clients={"app": {"key": "a"}, "operator": listed}).clients
    assert clients["app"].actions == ("read", "write", "delete")
    assert clients["operator"].actions == ("admin", "erase")
