import re

import pytest

from gateway.access.signed_urls import signing_key_warning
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
