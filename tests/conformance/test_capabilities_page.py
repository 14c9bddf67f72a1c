"""docs/capabilities.md shows what the connections declare."""

from tests.conformance.doc_tables import VENDOR_TITLES, assert_documented
from tests.support.client import ok


def cell(value):
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return ", ".join(f"`{name}` {limit}" for name, limit in value.items()) or "none"
    return ", ".join(f"`{name}`" for name in value) or "none"


async def test_the_table_is_what_the_connections_declare(api):
    connections = ok(await api.get("/v1/connections"))["items"]
    declared = {each["vendor"]: each["capabilities"] for each in connections}
    assert declared.keys() == VENDOR_TITLES.keys()
    rows = [
        [f"`{name}`", *(cell(declared[vendor][name]) for vendor in VENDOR_TITLES)]
        for name in connections[0]["capabilities"]
    ]
    assert_documented("capabilities.md", ["Capability", *VENDOR_TITLES.values()], rows)
