"""The count of refused passwords, as format 1 stores it."""

import pytest

from gateway.credentials.vault import Vault
from gateway.settings.file import parse_settings
from tests.support.client import problem
from tests.support.gateways import settings_for
from tests.support.steps import listing

pytestmark = pytest.mark.real_keys

FORMAT_1 = (
    b'{"version":1,"refusals":2,"at":1797847200.5,"detail":"Frozen.","vendor":{"status":200}}'
)


async def test_a_stored_count_still_stops_the_password(tmp_path, start_one, redis_server, bullhorn):
    settings = parse_settings(settings_for(tmp_path, {"bullhorn": bullhorn}))
    key = Vault(None, settings.connections["bullhorn"]).key("backoff:password")
    redis_server.client.set(key, FORMAT_1)
    api = await start_one("bullhorn", redis_url=redis_server.url)
    assert problem(await listing(api), 502, "vendor_auth_failed")["detail"].startswith("Frozen.")
    assert bullhorn.count("authorize") == 0
