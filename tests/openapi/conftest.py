import pytest

from gateway.api.routes.tus_details import TAG as TUS
from gateway.settings.clients import ALL_ACTIONS
from tests.support.client import ok


@pytest.fixture
async def api(start_gateway, tmp_path):
    """A gateway on which every operation is turned on."""
    return await start_gateway(
        clients={"app": {"key": "the-app-key", "actions": ALL_ACTIONS}},
        signing_key="s" * 32,
        events={},
        upload_dir=str(tmp_path / "uploads"),
    )


@pytest.fixture
async def document(api):
    return ok(await api.get("/openapi.json"))


@pytest.fixture
def operations(document):
    """Each operation by its id, with its `method` and `path` added."""
    return {
        operation["operationId"]: operation | {"method": method.upper(), "path": path}
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    }


@pytest.fixture
def plain_operations(operations):
    """All but those of tus, which work only as a sequence and have tests of their own."""
    return {name: each for name, each in operations.items() if each["tags"] != [TUS]}
