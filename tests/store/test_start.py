"""No connection's key is derived on the way to being ready."""

import hashlib
import secrets
import sys

from gateway.settings.file import parse_settings
from gateway.wiring import open_gateway
from tests.support.gateways import settings_for


async def test_keys_are_derived_beside_the_start(tmp_path, vendors):
    connections = {
        name: vendors[name].connection_settings() | {secret: secrets.token_hex()}
        for name, secret in (("bullhorn", "password"), ("4hse", "password"), ("hh", "access_token"))
    }
    settings = parse_settings(settings_for(tmp_path, connections))
    derived = []
    sys.setprofile(lambda _frame, _event, function: derived.append(function is hashlib.pbkdf2_hmac))
    try:
        async with open_gateway(settings, {}):
            sys.setprofile(None)
    finally:
        sys.setprofile(None)
    assert derived
    assert not any(derived)
