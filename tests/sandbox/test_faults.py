"""Faults and the shared base, shown on 4hse because its API key needs no sign-in."""

import asyncio
import gzip
import time
from urllib.parse import quote, urlsplit

import aiohttp
import pytest

from gateway.sandbox import SIMULATORS, Fault
from gateway.sandbox.fourhse import FourHseSimulator

DATA = bytes(range(256)) * 4096
FORM = (
    b'--b\r\nContent-Disposition: form-data; name="path"\r\n\r\nnew.bin\r\n'
    b'--b\r\nContent-Disposition: form-data; name="file"; filename="x"\r\n\r\n'
    + DATA
    + b"\r\n--b--\r\n"
)
FORM_TYPE = "multipart/form-data; boundary=b"


@pytest.fixture
async def sim(tmp_path):
    async with FourHseSimulator(tmp_path) as sim:
        sim.add_file("/p/", "a.bin", DATA)
        yield sim


@pytest.fixture
async def http(sim):
    async with aiohttp.ClientSession(sim.url, auto_decompress=False) as http:
        yield http


def download(sim, http, **options):
    query = {"access-token": sim.api_key, "id": "/p/a.bin"}
    return http.get("/v2/attachment/view", params=query, **options)


async def upload(sim, http, body=FORM):
    async with http.post(
        "/v2/attachment/p",
        params={"access-token": sim.api_key},
        data=aiohttp.BytesPayload(body) if isinstance(body, bytes) else body,
        headers={"Content-Type": FORM_TYPE},
    ) as reply:
        return reply.status


async def index(sim, http):
    query, body = {"access-token": sim.api_key}, {"searchText": ".bin"}
    async with http.post("/v2/attachment/index", params=query, json=body) as reply:
        return await reply.json()


async def upload_and_leave(sim, declared_length):
    _, writer = await asyncio.open_connection("127.0.0.1", urlsplit(sim.url).port)
    head = (
        f"POST /v2/attachment/p?access-token={quote(sim.api_key)} HTTP/1.1\r\nHost: x\r\n"
        f"Content-Type: {FORM_TYPE}\r\nContent-Length: {declared_length}\r\n\r\n"
    )
    handled = sim.inject(Fault())
    writer.write(head.encode() + FORM)
    writer.close()
    await handled.reached.wait()


def upload_was_stored(sim):
    assert len(list(sim.directory.iterdir())) == len(sim.files())
    return len(sim.files()) == 2


@pytest.mark.parametrize("when", ["before_body", "after_body", "after_applying"])
async def test_status_replaces_the_reply(sim, http, when):
    sim.inject(Fault(status=503, when=when), on="upload")
    assert await upload(sim, http) == 503
    assert upload_was_stored(sim) == (when == "after_applying")


@pytest.mark.parametrize(
    "fault",
    [
        Fault(reset=True),
        Fault(reset_after_request_bytes=500_000),
        Fault(reset=True, when="after_applying"),
    ],
)
async def test_reset(sim, http, fault):
    sim.inject(fault)
    with pytest.raises(aiohttp.ClientConnectionError):
        await upload(sim, http)
    assert upload_was_stored(sim) == (fault.when == "after_applying")
    assert sim.calls[-1].status is None


async def test_call_log_tells_how_far_a_request_has_come(sim, http):
    assert await upload(sim, http) == 201
    sim.inject(Fault(stall_after=1000))
    async with download(sim, http) as reply:
        await reply.content.readexactly(1000)
        sent, stalled = sim.calls
        assert (sent.received, sent.ended) == (len(FORM), True)
        assert (stalled.sent, stalled.ended) == (1000, False)


@pytest.mark.parametrize("missing", [0, 1])
async def test_upload_counts_only_if_every_byte_arrived(sim, missing):
    await upload_and_leave(sim, len(FORM) + missing)
    assert upload_was_stored(sim) == (not missing)


async def test_chunked_body_is_refused_unless_switched_on(sim, http):
    async def body():
        yield FORM

    assert await upload(sim, http, body()) == 411
    assert sim.violations == ["a chunked body was sent on upload"]
    sim.switches.accept_chunked_requests = True
    assert await upload(sim, http, body()) == 201


async def test_fault_keeps_to_its_operations_and_times(sim, http):
    sim.inject(Fault(status=429), on={"download"}, times=2)
    await index(sim, http)
    for _ in range(3):
        async with download(sim, http) as reply:
            await reply.read()
    assert [call.status for call in sim.calls] == [200, 429, 429, 200]
    assert (sim.count(), sim.count("download")) == (4, 3)
    assert sim.calls[0].headers["content-type"] == "application/json"


async def test_held_reply_carries_old_data(sim, http):
    release = asyncio.Event()
    held = sim.inject(Fault(hold=release), on="list")
    slow = asyncio.create_task(index(sim, http))
    await held.reached.wait()
    await upload(sim, http)
    release.set()
    assert (len(await slow), len(await index(sim, http))) == (1, 2)


@pytest.mark.parametrize(
    ("fault", "error"),
    [(Fault(html=True), aiohttp.ContentTypeError), (Fault(truncate_json=True), ValueError)],
)
async def test_unreadable_json(sim, http, fault, error):
    sim.inject(fault)
    with pytest.raises(error):
        await index(sim, http)


@pytest.mark.parametrize("framing", [None, "chunked"])
@pytest.mark.parametrize("cleanly", [False, True])
async def test_cut(sim, http, framing, cleanly):
    sim.inject(Fault(cut_after=1000, cut_cleanly=cleanly, framing=framing))
    async with download(sim, http) as reply:
        with pytest.raises(aiohttp.ClientError):
            await reply.read()


@pytest.mark.parametrize("framing", ["chunked", "close"])
async def test_reply_without_a_length(sim, http, framing):
    sim.inject(Fault(framing=framing))
    async with download(sim, http) as reply:
        assert reply.content_length is None
        assert ("Transfer-Encoding" in reply.headers) == (framing == "chunked")
        assert await reply.read() == DATA


async def test_gzip_and_redirect(sim, http):
    sim.inject(Fault(gzip=True))
    sim.inject(Fault(redirect_to=f"{sim.url}/elsewhere"))
    async with download(sim, http, headers={"Accept-Encoding": "identity"}) as reply:
        assert reply.content_length < len(DATA)
        assert gzip.decompress(await reply.read()) == DATA
    async with download(sim, http) as reply:
        assert reply.url.path == "/elsewhere"


@pytest.mark.parametrize(
    "fault", [Fault(delay=0.2), Fault(read_rate=len(DATA) * 5), Fault(write_rate=500)]
)
async def test_slowness(sim, http, fault):
    sim.inject(fault)
    started = time.monotonic()
    await (index(sim, http) if fault.write_rate else upload(sim, http))
    assert time.monotonic() - started >= 0.19


@pytest.mark.parametrize("fault", [Fault(hang=True), Fault(stop_reading_after=10), Fault(delay=99)])
async def test_closes_at_once_with_a_handler_waiting(sim, http, fault):
    sim.inject(fault)
    waiting = asyncio.create_task(upload(sim, http))
    assert not (await asyncio.wait([waiting], timeout=0.1))[0]
    async with asyncio.timeout(2):
        await sim.__aexit__(None, None, None)
        with pytest.raises(aiohttp.ClientError):
            await waiting


async def test_stall(sim, http):
    sim.inject(Fault(stall_after=10))
    async with download(sim, http) as reply:
        assert await reply.content.readexactly(10) == DATA[:10]
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(reply.content.readany(), 0.1)


async def test_download_outlives_a_delete(sim, http):
    sim.inject(Fault(write_rate=len(DATA) * 10))
    async with download(sim, http) as reply:
        sim.remove_file(sim.files()[0])
        assert not list(sim.directory.iterdir())
        assert await reply.read() == DATA


async def test_ranges(sim, http):
    async def fetch(headers):
        async with download(sim, http, headers=headers) as reply:
            return reply.status, await reply.read()

    assert await fetch({"Range": "bytes=1-2"}) == (200, DATA)
    sim.switches.honour_range = sim.switches.send_etag = True
    tag = f'"{sim.files()[0].sha256[:32]}"'
    assert await fetch({"Range": "bytes=1-2", "If-Range": tag}) == (206, DATA[1:3])
    assert await fetch({"Range": "bytes=-2"}) == (206, DATA[-2:])
    assert await fetch({"Range": "bytes=1-2", "If-Range": '"old"'}) == (200, DATA)
    assert await fetch({"Range": f"bytes={len(DATA)}-"}) == (416, b"")


@pytest.mark.parametrize("vendor", SIMULATORS)
async def test_seed_and_settings(tmp_path, vendor):
    async with SIMULATORS[vendor](tmp_path) as sim:
        sim.seed()
        settings = sim.connection_settings()
        assert settings["vendor"] == vendor
        assert sim.secrets() & set(settings.values())
        assert {file.read()[:4] for file in sim.files()} <= {b"%PDF", b"\x89PNG"}
