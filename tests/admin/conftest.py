import copy
import itertools
from contextlib import AsyncExitStack
from functools import partial

import pytest

from gateway.settings.file import load_settings
from tests.admin.support import Mount, Reloading
from tests.support.gateways import gateway_in_process, settings_for


@pytest.fixture
async def start_reloading(tmp_path, vendors):
    """`gateway = await start_reloading(*vendor_names, **settings)`, in this process."""
    numbers = itertools.count()
    async with AsyncExitStack() as stack:

        async def start(*names, own=None, **settings):
            connections = {
                name: vendors[name].connection_settings() | {"rate_limit": 0} | (own or {})
                for name in names
            }
            document = settings_for(tmp_path, connections, reload_interval=0.02, **settings)
            mount = Mount(tmp_path / f"mount-{next(numbers)}")
            mount.write(document)
            running = gateway_in_process(document, reread=partial(load_settings, mount.config))
            api = await stack.enter_async_context(running)
            return Reloading(api, mount, copy.deepcopy(document))

        yield start
