"""The limit on open files is raised, warned of, and shared among the connections."""

import asyncio
import resource
import subprocess
from contextlib import AsyncExitStack

import pytest

from gateway.sandbox import Fault
from tests.support import gateways
from tests.support.client import problem
from tests.support.steps import pile_up_lists
from tests.support.waiting import eventually


async def test_more_uploads_run_at_once_than_the_soft_limit_allowed(start_processes, bullhorn):
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    own, go_on = bullhorn.connection_settings() | {"rate_limit": 0}, asyncio.Event()
    [gateway] = await start_processes(1, {"bullhorn": own}, open_files=(64, hard_limit))
    bullhorn.inject(Fault(hold=go_on), on="upload", times=None)
    uploads = asyncio.gather(
        *(gateway.client.add("bullhorn", "Candidate/123", "a.txt", b"text") for _ in range(40))
    )
    await eventually(lambda: bullhorn.count("upload") == 40 or uploads.done())
    go_on.set()
    await uploads
    assert gateway.events("settings_warning") == []


@pytest.mark.real_keys
async def test_a_low_hard_limit_is_warned_of_and_a_hung_vendor_cannot_use_it_up(
    start_processes, vendors, bullhorn
):
    own = bullhorn.connection_settings() | {"rate_limit": 0}
    connections = {"bullhorn": own, "4hse": vendors["4hse"]}
    [gateway] = await start_processes(1, connections, open_files=(256, 256))
    [warning] = gateway.events("settings_warning")
    assert "1664 open files, but the limit is 256" in warning["detail"]
    limited = ["sh", "-c", 'ulimit -n 256 && exec "$@"', "sh"]
    command = [*limited, *gateways.COMMAND, "check", "--config", gateway.config]
    options = {"env": gateways.without_proxies(), "capture_output": True, "text": True}
    checked = await asyncio.to_thread(subprocess.run, command, **options)
    assert checked.returncode == 0
    assert f"warn  open files           {warning['detail']}\n" in checked.stdout

    api, go_on = gateway.client, asyncio.Event()
    bullhorn.inject(Fault(hold=go_on), times=None)
    async with AsyncExitStack() as stack:
        await pile_up_lists(stack, api, range(1, 301))
        refusal = problem(await api.page("bullhorn", "Candidate/999"), 503, "unavailable")
        assert "as many requests" in refusal["detail"]
        await api.add("4hse", "/projects/demo/", "a.txt", b"text")
        go_on.set()

        async def served_again():
            return (await api.page("bullhorn", "Candidate/123")).is_success

        await eventually(served_again)
