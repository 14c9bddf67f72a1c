import json
import os
import pty
import re
import subprocess

import tomli_w

from gateway.sandbox import Fault
from tests.support.client import ok, path_of
from tests.support.gateways import COMMAND, settings_for, without_proxies
from tests.support.waiting import eventually

PARENT = "Candidate/123"


async def test_each_request_is_one_json_line_without_file_names(start_processes):
    [gateway] = await start_processes(clients={"recruiting": {"key": "the-key"}})
    api = gateway.client
    file = await api.add("bullhorn", PARENT, "Ivanova.pdf", b"cv", {"X-Request-Id": "trace-1"})
    ok(await api.patch(path_of(file), json={"name": "Petrova.pdf"}))
    ok(await api.page("bullhorn", PARENT, q="Petrova"))
    await api.content(file)
    ok(await api.delete(path_of(file)), 204)
    missing = await api.get("/Sidorova.pdf")
    await gateway.stop()

    lines = gateway.events("request")
    assert [line["status"] for line in lines] == [201, 200, 200, 200, 204, 404]
    assert lines[0]["request_id"] == "trace-1"
    assert lines[-1]["request_id"] == missing.headers["x-request-id"]
    for write in (lines[0], lines[1], lines[4]):
        named = (write["caller"], write["connection"], write["attachment"])
        assert named == ("recruiting", "bullhorn", file["id"])
    output = gateway.output.read_text()
    assert all(json.loads(line)["timestamp"] for line in output.splitlines())
    assert not re.search("Ivanova|Petrova|Sidorova", output)


def test_a_terminal_gets_readable_lines(tmp_path):
    nowhere = {"vendor": "4hse", "api_key": "unused", "base_url": "http://127.0.0.1:1"}
    config = tmp_path / "gateway.toml"
    config.write_text(tomli_w.dumps(settings_for(tmp_path, {"safety": nowhere})))
    ours, theirs = pty.openpty()
    command = [*COMMAND, "serve", "--config", config]
    with subprocess.Popen(command, stdout=theirs, env=without_proxies()) as process:
        os.close(theirs)
        with os.fdopen(ours) as terminal:
            line = re.sub("\x1b\\[[0-9;]*m", "", terminal.readline())
            process.kill()
    assert re.search(r"info.*listening.* listen=127\.0\.0\.1:", line)


async def test_a_request_id_is_kept_if_it_is_plain(api):
    for given, kept in (("Root=1-5f:a/b", True), ("two words", False), ("x" * 200, False)):
        returned = (await api.get("/healthz", headers={"X-Request-Id": given})).headers
        assert (returned["x-request-id"] == given) is kept
    ids = {(await api.get("/healthz")).headers["x-request-id"] for _ in range(3)}
    assert len(ids) == 3


async def test_metrics_count_what_happened(api, vendors):
    bullhorn = vendors["bullhorn"]
    file = await api.add("bullhorn", PARENT, "a.bin", bytes(1000))
    bullhorn.inject(Fault(status=503), on="list")
    for _ in range(3):
        ok(await api.page("bullhorn", PARENT))
    assert await api.metric("cache_results_total", result="hit") == 2
    assert await api.metric("cache_results_total", result="miss") == 1
    await api.content(file)
    await eventually(lambda: api.metric("requests_total", operation="download"))
    own = {"connection": "bullhorn"}
    assert (
        await api.metric("requests_total", operation="list_attachments", status="200", **own) == 3
    )
    assert await api.metric("vendor_calls_total", **own) == bullhorn.count()
    assert await api.metric("vendor_calls_total", status="5xx") == 1
    assert await api.metric("vendor_retries_total", operation="list") == 1
    assert await api.metric("sign_ins_total", result="ok", **own) == 1
    for direction in ("upload", "download"):
        assert await api.metric("transferred_bytes_total", direction=direction, **own) == 1000
    assert await api.metric("transfers_in_flight") == 0


async def test_callers_cannot_add_series(api):
    async def series_after(number):
        await api.get(f"/route-{number}")
        await api.get(f"/v1/connections/name-{number}/attachments")
        await api.get(f"/v1/connections/bullhorn/attachments/id-{number}")
        await api.page("bullhorn", f"Candidate/{number}")
        await api.request(("PURGE", "LINK", "MOVE")[number % 3], "/healthz")
        await api.get("/metrics")
        return {line.rpartition(" ")[0] for line in (await api.get("/metrics")).text.splitlines()}

    assert await series_after(901) == await series_after(902) == await series_after(903)
