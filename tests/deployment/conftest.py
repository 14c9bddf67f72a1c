import pytest

from tests.deployment.files import example_secrets


@pytest.fixture
def secrets_in_environment(monkeypatch):
    for name, value in example_secrets().items():
        monkeypatch.setenv(name, value)
