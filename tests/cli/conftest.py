import asyncio
import itertools
import subprocess

import pytest

from tests.support.forking import ForkedCommand
from tests.support.gateways import without_proxies


@pytest.fixture
def command(tmp_path_factory):
    """`await command(*arguments, **variables)` runs attachment-gateway to its end."""
    directory, numbers = tmp_path_factory.mktemp("output"), itertools.count()

    async def run(*arguments, **variables):
        outputs = [directory / str(next(numbers)) for _ in ("stdout", "stderr")]
        env = without_proxies(**{"ATTACHMENT_GATEWAY_CONFIG": ""} | variables)
        process = ForkedCommand(arguments, env, *outputs)
        try:
            assert await asyncio.to_thread(process.wait, 90) is not None, "it did not end"
        finally:
            process.kill()
        texts = [output.read_text() for output in outputs]
        return subprocess.CompletedProcess(arguments, process.returncode, *texts)

    return run
