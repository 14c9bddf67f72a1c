import pytest

pytest.register_assert_rewrite("tests.state.steps")


@pytest.fixture(params=["memory", "redis"])
def store(request):
    """The settings that choose each store in turn."""
    if request.param == "memory":
        return {}
    return {"redis_url": request.getfixturevalue("redis_server").url}


@pytest.fixture
def bullhorn(vendors):
    return vendors["bullhorn"]


@pytest.fixture
def hh(vendors):
    return vendors["hh"]


@pytest.fixture
def start_one(start_gateway, vendors):
    """A gateway with only one vendor's connection, which starts sooner than one with all."""

    async def start(vendor, own=None, **settings):
        connection = vendors[vendor].connection_settings() | (own or {})
        return await start_gateway({vendor: connection}, **settings)

    return start


@pytest.fixture
def start_pair(start_one, redis_server):
    """Two such gateways on one Redis."""

    async def start(vendor, own=None, **settings):
        settings["redis_url"] = redis_server.url
        return [await start_one(vendor, own, **settings) for _ in range(2)]

    return start
