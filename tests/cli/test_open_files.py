"""The limit on open files is raised, warned of, and shared among the connections."""

import asyncio
import subprocess
from contextlib import AsyncExitStack

from gateway.sandbox import Fault
from tests.support import gateways
from tests.support.client import problem
from tests.support.steps import pile_up_lists
from tests.support.waiting import eventually


async def test_more_uploads_run_at_once_than_the_soft_limit_allowed(
    ulimit, start_processes, bullhorn
):
    ulimit("-S -n 64")
    own, go_on = bullhorn.connection_settings() | {"rate_limit": 0}, asyncio.Event()
    [gateway] = await start_processes(1, {"bullhorn": own})
    bullhorn.inject(Fault(hold=go_on), on="upload", times=None)
    uploads = asyncio.gather(
        *(gateway.client.add("bullhorn", "Candidate/123", "a.txt", b"text") for _ in range(40))
    )
    await eventually(lambda: bullhorn.count("upload") == 40 or uploads.done())
    go_on.set()
    await uploads
    assert gateway.events("settings_warning") == []


async def test_a_low_hard_limit_is_warned_of_and_a_hung_vendor_cannot_use_it_up(
    ulimit, start_processes, vendors, bullhorn
):
    ulimit("-n 256")
    own = bullhorn.connection_settings() | {"rate_limit": 0}
    [gateway] = await start_processes(1, {"bullhorn": own, "4hse": vendors["4hse"]})
    [warning] = gateway.events("settings_warning")
    assert "1664 open files, but the limit is 256" in warning["detail"]
    command = [*gateways.COMMAND, "check", "--config", gateway.config]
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
