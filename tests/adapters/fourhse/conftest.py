import pytest


@pytest.fixture
def sim(vendors):
    return vendors["4hse"]
