from contextlib import AsyncExitStack

import pytest

from tests.support.client import Client
from tests.uploads.support import CLIENTS


@pytest.fixture
def upload_dir(tmp_path):
    return tmp_path / "uploads"


@pytest.fixture
def features(upload_dir):
    return {"upload_dir": str(upload_dir), "signing_key": "s" * 32, "clients": CLIENTS}


@pytest.fixture
def start(start_one, features):
    async def start(vendor="bullhorn", own=None, **settings):
        return await start_one(vendor, own, **features | settings)

    return start


@pytest.fixture
async def api(start):
    return await start()


@pytest.fixture
async def pair(start_pair, features):
    return await start_pair("bullhorn", **features)


@pytest.fixture
async def keyless():
    """`await keyless(api)` is a client of the same gateway that sends no key."""
    async with AsyncExitStack() as stack:
        yield lambda api: stack.enter_async_context(Client(api.base_url))


@pytest.fixture
async def sender(api, keyless):
    return await keyless(api)
