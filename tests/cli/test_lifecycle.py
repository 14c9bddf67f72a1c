import asyncio
import signal

import httpx
import pytest

from gateway.sandbox import Fault
from tests.support.client import Client, ok, path_of, problem
from tests.support.waiting import eventually

DATA = bytes(range(256)) * 4096


async def test_ready_although_redis_and_every_vendor_hang(start_processes, vendors, redis_server):
    redis_server.freeze()
    for simulator in vendors.values():
        simulator.inject(Fault(hang=True), times=None)
    [gateway] = await start_processes(redis_url=redis_server.url, redis_timeout=0.2)
    assert ok(await gateway.client.get("/readyz"))["status"] == "ready"
    assert sum(simulator.count() for simulator in vendors.values()) == 0
    assert await gateway.stop() == 0


async def test_sigterm_turns_readiness_off_and_lets_transfers_finish(start_processes, vendors):
    [gateway] = await start_processes(ops_listen="127.0.0.1:0")
    api, go_on = gateway.client, asyncio.Event()
    file = await api.add("bullhorn", "Candidate/123", "old.bin", DATA)
    held = vendors["bullhorn"].inject(Fault(hold=go_on), on="download")

    async def slow_body():
        yield DATA[:1000]
        await go_on.wait()
        yield DATA[1000:]

    transfers = asyncio.gather(
        api.content(file), api.add("4hse", "/projects/demo/", "new.bin", slow_body())
    )
    await held.reached.wait()

    async def both_under_way():
        return await api.metric("transfers_in_flight") == 2

    await eventually(both_under_way)
    gateway.process.send_signal(signal.SIGTERM)
    await eventually(lambda: gateway.events("draining"))
    async with Client(gateway.ops_url) as kubelet:
        assert ok(await kubelet.get("/readyz"), 503)["status"] == "draining"
        ok(await kubelet.get("/healthz"))
    go_on.set()
    downloaded, uploaded = await transfers
    assert (downloaded, uploaded["size"]) == (DATA, len(DATA))
    assert await gateway.wait() == 0


async def test_what_outlasts_the_grace_is_cut_and_never_looks_whole(start_processes, vendors):
    [gateway] = await start_processes(shutdown_grace=0.2)
    api = gateway.client
    file = await api.add("bullhorn", "Candidate/123", "old.bin", DATA)
    vendors["bullhorn"].inject(Fault(write_rate=20_000), on="download")
    held = vendors["bullhorn"].inject(Fault(hang=True, when="after_applying"), on="upload")
    upload = asyncio.create_task(api.upload("bullhorn", "Candidate/123", "new.bin", DATA))
    await held.reached.wait()
    async with api.stream("GET", path_of(file, "/content")) as download:
        assert await gateway.stop() == 0
        with pytest.raises(httpx.TransportError):
            await download.aread()
    problem(await upload, 502, "outcome_unknown")


async def test_each_unwritable_directory_is_named_at_the_start(start_processes, bullhorn, tmp_path):
    (tmp_path / "a-file").touch()
    unwritable = {name: str(tmp_path / "a-file" / name) for name in ("spool_dir", "state_dir")}
    [gateway] = await start_processes(
        1, {"ats": bullhorn}, upload_dir=str(tmp_path / "new"), **unwritable
    )
    assert [line["subject"] for line in gateway.events("settings_warning")] == list(unwritable)
