"""Every case runs on both stores, and a case that takes `scratch` runs on every vendor."""

from contextlib import AsyncExitStack

import pytest
import pytest_asyncio

pytest.register_assert_rewrite("tests.conformance.stage")

from gateway.sandbox import SIMULATORS  # noqa: E402
from tests.conformance.stage import Stage  # noqa: E402
from tests.support.redis_server import RedisServer  # noqa: E402


@pytest_asyncio.fixture(scope="module", loop_scope="module", params=["in-process", "redis"])
async def shared_stage(request, tmp_path_factory):
    directory = tmp_path_factory.mktemp("conformance")
    async with AsyncExitStack() as stack:
        redis_url = None
        if request.param == "redis":
            redis_url = stack.enter_context(RedisServer(directory / "redis")).url
        simulators = {
            vendor: await stack.enter_async_context(simulator_type(directory / vendor))
            for vendor, simulator_type in SIMULATORS.items()
        }
        stage = Stage(directory, simulators, redis_url)
        stage.api = await stack.enter_async_context(stage.gateway())
        yield stage


@pytest.fixture
def stage(shared_stage):
    yield shared_stage
    assert shared_stage.reset() == []


@pytest_asyncio.fixture(loop_scope="module", params=list(SIMULATORS))
async def scratch(request, stage):
    return await stage.scratch(request.param)
