import re
import tomllib

import msgspec
import pytest
import trustme

from adapters.vendors import VENDORS
from gateway.settings import CacheSettings, ClientSettings, Settings
from gateway.settings.file import load_settings
from gateway.settings.issuers import IssuerSettings
from tests.deployment.files import CONFIG, example_secrets
from tests.events.support import SECRET

pytestmark = pytest.mark.usefixtures("secrets_in_environment")

EXAMPLE = CONFIG / "gateway.example.toml"
UNCOMMENTED = re.sub(r"^#(?=\S)", "", EXAMPLE.read_text(), flags=re.MULTILINE)


@pytest.fixture
def everything(tmp_path, monkeypatch):
    """The example with every optional line turned on."""
    monkeypatch.setenv("WEBHOOK_SECRET", SECRET)
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")
    path = tmp_path / "gateway.toml"
    path.write_text(UNCOMMENTED.replace("/etc/attachment-gateway", str(tmp_path)))
    return load_settings(path)


def test_it_loads_as_it_stands():
    connections = load_settings(EXAMPLE).connections
    assert [each.vendor for each in connections.values()] == list(VENDORS)
    assert connections["ats"].password == example_secrets()["BULLHORN_PASSWORD"]


def test_every_setting_appears():
    document = tomllib.loads(UNCOMMENTED)
    assert set(document) == set(Settings.__struct_fields__)
    assert set(document["cache"]) == set(CacheSettings.__struct_fields__)
    assert set().union(*document["clients"].values()) == set(ClientSettings.__struct_fields__)
    assert set().union(*document["issuers"].values()) == set(IssuerSettings.__struct_fields__)

    tables = document["connections"].values()
    common = set.intersection(*(set(each.settings.__struct_fields__) for each in VENDORS.values()))
    assert common <= set().union(*tables)
    for name, vendor in VENDORS.items():
        shown = set().union(*(table for table in tables if table["vendor"] == name))
        assert shown - common == set(vendor.settings.__struct_fields__) - common


def test_optional_lines_show_the_defaults(everything):
    tables = (everything, everything.cache, everything.events, *everything.connections.values())
    for table in (*tables, *everything.clients.values(), *everything.webhooks.values()):
        for field in msgspec.structs.fields(table):
            if field.default not in (msgspec.NODEFAULT, None, ()):
                shown = getattr(table, field.name)
                assert shown == field.default or str(shown) == str(field.default), field.name
