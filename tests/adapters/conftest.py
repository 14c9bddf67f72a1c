"""One simulator, and a gateway whose only connection, `c`, leads to it.

Each vendor's folder defines `sim`. The cache is off, so that every read reaches the adapter.
"""

import pytest

pytest.register_assert_rewrite("tests.adapters.support")


@pytest.fixture
def connect(start_gateway, sim):
    """`api = await connect(gateway={...}, **settings)`. A setting of None is left out."""

    async def start(gateway=None, **settings):
        merged = sim.connection_settings() | settings
        connection = {name: value for name, value in merged.items() if value is not None}
        return await start_gateway({"c": connection}, **{"cache": {"ttl": 0}} | (gateway or {}))

    return start


@pytest.fixture
async def api(connect):
    return await connect()
