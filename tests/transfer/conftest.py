import pytest

from tests.transfer.fake_clamd import fake_clamd
from tests.transfer.upload_methods import features


@pytest.fixture
async def clamd():
    async with fake_clamd() as running:
        yield running


@pytest.fixture
def start(start_one, clamd, tmp_path):
    async def start(vendor="bullhorn", own=None, **settings):
        return await start_one(vendor, own, **features(tmp_path, clamd.address) | settings)

    return start
