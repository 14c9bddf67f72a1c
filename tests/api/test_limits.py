"""Past a limit, the refusal is quick and the client really receives it."""

import asyncio
import http.client
import json

from gateway.sandbox import Fault
from tests.support import wire
from tests.support.client import ok, path_of, problem
from tests.support.waiting import eventually
from tests.support.wire import field, file_part, form

MIB = 1 << 20
TARGET = "/v1/connections/bullhorn/attachments?parent=Candidate/123&name=a.bin"


async def in_chunks(size):
    for start in range(0, size, 65536):
        yield bytes(min(65536, size - start))


async def test_the_size_limit_is_exact_for_every_kind_of_body(start_gateway, vendors):
    api = await start_gateway(max_upload_size="1MiB")
    for size, status in ((MIB + 1, 413), (MIB, 201)):
        bodies = [
            {"content": bytes(size)},
            {"content": in_chunks(size)},
            form(file_part('filename="a.bin"', bytes(size))),
        ]
        for options in bodies:
            ok(await api.post(TARGET, **options), status)
        assert vendors["bullhorn"].count("upload") == (3 if status == 201 else 0)


async def test_a_connections_own_limit_wins(start_gateway, vendors):
    api = await start_gateway(
        {"bullhorn": vendors["bullhorn"].connection_settings() | {"max_upload_size": 10}}
    )
    assert (
        "10 bytes" in problem(await api.post(TARGET, content=bytes(11)), 413, "too_large")["detail"]
    )


async def test_a_client_that_waits_for_100_is_refused_before_it_sends(start_gateway):
    api = await start_gateway(max_upload_size="1MiB")
    for content_type in ("application/pdf", "multipart/form-data; boundary=b"):
        headers = {
            "Expect": "100-continue",
            "Content-Length": 5 << 30,
            "Content-Type": content_type,
        }
        reply = await wire.send(api, wire.head(api, "POST", TARGET, headers))
        problem(reply, 413, "too_large")
        assert reply.headers["connection"] == "close"
    async with wire.connect(api) as (reader, writer):
        writer.write(
            wire.head(api, "POST", TARGET, {"Expect": "100-continue", "Content-Length": 2})
        )
        assert (await wire.read_reply(reader)).status_code == 100
        writer.write(b"ok")
        assert ok(await wire.read_reply(reader), 201)["size"] == 2


async def test_a_client_that_sends_all_before_it_reads_gets_the_refusal(start_gateway):
    api = await start_gateway(max_upload_size="1MiB")

    def post(target):
        connection = http.client.HTTPConnection(api.base_url.host, api.base_url.port)
        try:
            connection.request("POST", target, bytes(48 * MIB))  # raises if it is reset
            return json.load(connection.getresponse())["code"]
        finally:
            connection.close()

    assert await asyncio.to_thread(post, TARGET) == "too_large"
    assert await asyncio.to_thread(post, "/no/such/route") == "not_found"


async def test_json_and_forms_are_bounded(api, vendors):
    [file, *_] = await api.items("bullhorn", "Candidate/123")
    vendors["bullhorn"].calls.clear()
    for body in (bytes(MIB + 1), in_chunks(MIB + 1)):
        problem(await api.patch(path_of(file), content=body), 413, "too_large")
    part = file_part('filename="a.bin"', b"a")
    long_epilogue = form(part)
    long_epilogue["content"] += bytes(2 * MIB)
    for options in (
        form(part, *[field("category", b"")] * 16),
        form(part, field("description", bytes(MIB // 2))),
        long_epilogue,
    ):
        problem(await api.post(TARGET, **options), 413, "too_large")
    assert vendors["bullhorn"].count() == 0


async def test_the_head_is_bounded(api):
    for size in (70_000, 8 * MIB):
        reply = await wire.send(api, wire.head(api, "GET", "/healthz", {"X-Padding": "x" * size}))
        assert "65536 bytes" in problem(reply, 400, "invalid_request")["detail"]
    ok(await api.get("/healthz", headers={"X-Padding": "x" * 60_000}))


async def test_a_full_connection_refuses_transfers_and_nothing_else(start_gateway, vendors):
    api, release = await start_gateway(max_transfers=1), asyncio.Event()
    file = await api.add("bullhorn", "Candidate/123", "a.txt", b"text")
    held = vendors["bullhorn"].inject(Fault(hold=release), on="download")
    first = asyncio.create_task(api.content(file))
    await held.reached.wait()
    for reply in (await api.get(path_of(file, "/content")), await api.post(TARGET, content=b"a")):
        assert "`max_transfers`" in problem(reply, 503, "unavailable")["detail"]
    ok(await api.page("bullhorn", "Candidate/123"))
    await api.add("4hse", "/projects/demo/", "b.txt", b"text")
    release.set()
    assert await first == await api.content(file) == b"text"


async def test_a_full_spool_is_a_503_and_frees_itself(start_gateway, vendors):
    api = await start_gateway(max_spool_size="1MiB")
    async with wire.connect(api) as (_, writer):
        writer.write(wire.head(api, "POST", TARGET, {"Content-Length": MIB}) + b"a")
        await eventually(lambda: api.metric("spool_bytes"))
        for body in (b"more", in_chunks(10)):
            refusal = problem(await api.post(TARGET, content=body), 503, "unavailable")
            assert "`max_spool_size`" in refusal["detail"]

    async def accepted():
        return (await api.post(TARGET, content=b"more")).status_code == 201

    await eventually(accepted)


async def test_an_unwritable_spool_is_a_503(start_gateway, vendors, tmp_path):
    api = await start_gateway(spool_dir=str(tmp_path / "missing"))
    assert (
        "`spool_dir`" in problem(await api.post(TARGET, content=b"a"), 503, "unavailable")["detail"]
    )
    assert vendors["bullhorn"].count() == 0


async def test_a_body_that_stalls_times_out(start_gateway, vendors):
    api = await start_gateway(client_timeout=0.3)
    before = len(vendors["bullhorn"].files())
    reply = await wire.send(api, wire.head(api, "POST", TARGET, {"Content-Length": 9}) + b"part")
    assert "`client_timeout`" in problem(reply, 400, "invalid_request")["detail"]
    assert len(vendors["bullhorn"].files()) == before
