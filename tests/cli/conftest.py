import asyncio
import subprocess

import pytest

from tests.support.gateways import COMMAND, without_proxies


@pytest.fixture
def command():
    """`await command(*arguments, **variables)` runs attachment-gateway to its end."""

    async def run(*arguments, **variables):
        return await asyncio.to_thread(
            subprocess.run,
            [*COMMAND, *arguments],
            env=without_proxies(**{"ATTACHMENT_GATEWAY_CONFIG": ""} | variables),
            capture_output=True,
            text=True,
            timeout=90,
        )

    return run
