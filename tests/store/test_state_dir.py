"""Without Redis, events that `state_dir` could not take are delivered later, or give 410."""

import resource

import pytest

from tests.events.support import CANDIDATE, Reader, reader_at_end, summary
from tests.support.client import ok, problem
from tests.support.gateways import gateway_in_process, settings_for


@pytest.mark.parametrize("ending", ["stop", "kill", "recover"])
async def test_a_full_disk_shows_in_the_probe_and_loses_no_event_in_silence(
    start_processes, tmp_path, bullhorn, ending
):
    [gateway] = await start_processes(connections={"bullhorn": bullhorn}, events={})
    api, pid = gateway.client, gateway.process.pid
    await api.add("bullhorn", CANDIDATE, "first.txt", b"x")
    cursor = (await reader_at_end(api, "bullhorn")).cursor
    assert "state_dir" not in ok(await api.get("/readyz"))

    # No file can grow past this, which leaves the spool enough.
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (100, resource.RLIM_INFINITY))
    await api.add("bullhorn", CANDIDATE, "second.txt", b"x")
    assert ok(await api.get("/readyz"))["state_dir"] == "unwritable"
    assert await api.metric("store_up") == 0
    if ending == "recover":
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        await Reader(api, "bullhorn", cursor).take(1)
    await (gateway.kill() if ending == "kill" else gateway.stop())

    document = settings_for(tmp_path, {"bullhorn": bullhorn}, events={})
    async with gateway_in_process(document) as api:
        reader = Reader(api, "bullhorn", cursor)
        if ending == "recover":
            assert summary(await reader.rest()) == [("created", "second.txt")]
        else:
            problem(await reader.ask(), 410, "cursor_expired")
        cursor = (await reader_at_end(api, "bullhorn")).cursor
    async with gateway_in_process(document) as api:
        assert await Reader(api, "bullhorn", cursor).rest() == []
