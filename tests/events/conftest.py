import pytest

from tests.events.support import Hook


@pytest.fixture
async def hook():
    async with Hook() as running:
        yield running
