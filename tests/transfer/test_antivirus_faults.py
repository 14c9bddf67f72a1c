"""A file is refused unless clamd answers OK after reading all of it."""

import asyncio
import socket
import tempfile

import pytest

from gateway.settings.clamd import parse_clamd
from gateway.transfer.antivirus.clamd import Clamd
from tests.support.client import ok, problem
from tests.support.redis_server import free_port
from tests.support.steps import is_waiting, upload
from tests.transfer.upload_methods import chunked, form, raw
from tests.uploads.support import stored

LARGE = bytes(16 << 20)  # more than the sockets' buffers hold


@pytest.mark.parametrize(
    "reply",
    [
        b"",
        b"stream: O",
        b"stream: Can't allocate memory ERROR\0",
        b"stream: Not OK\0",
        b"COMMAND READ TIMED OUT\n",
        b"stream: Heuristics.Limits.Exceeded.MaxScanTime FOUND\0",
        b"HTTP/1.1 200 OK\r\n" * 1000,
    ],
    ids=lambda reply: reply[:30].decode(),
)
async def test_a_reply_that_is_no_verdict_gives_503(start, clamd, bullhorn, reply):
    api, clamd.reply = await start(), reply
    body = problem(await upload(api), 503, "unavailable")
    assert body["retryable"]
    assert len(body["detail"]) < 200
    assert stored(bullhorn) == []
    assert await api.metric("scans_total", result="failed") == 1


@pytest.mark.parametrize("kind", ["port", "path"])
async def test_a_scanner_that_is_down_gives_503(start, bullhorn, kind):
    address = f"127.0.0.1:{free_port()}" if kind == "port" else "/nonexistent/clamd.sock"
    body = problem(await upload(await start(clamd=address)), 503, "unavailable")
    assert "cannot be reached" in body["detail"]
    assert address not in body["detail"]
    assert stored(bullhorn) == []


@pytest.mark.parametrize(("step", "cause"), [("reading", "reading"), ("answering", "no verdict")])
async def test_a_scanner_that_hangs_gives_503(start, clamd, bullhorn, step, cause):
    api = await start(clamd_timeout=1)
    getattr(clamd, step).clear()
    reply = await upload(api, data=LARGE if step == "reading" else b"%PDF")
    assert cause in problem(reply, 503, "unavailable")["detail"]
    assert stored(bullhorn) == []


@pytest.mark.parametrize(
    ("reply", "status", "code"),
    [
        (b"", 503, "unavailable"),
        (b"stream: OK\0", 503, "unavailable"),
        (b"stream: Early FOUND\0", 422, "infected"),
        (b"INSTREAM size limit exceeded. ERROR\0", 413, "too_large"),
    ],
)
async def test_a_reply_in_mid_stream_is_read_and_is_never_clean(
    start, clamd, bullhorn, reply, status, code
):
    api, clamd.early_reply = await start(), reply
    problem(await upload(api, data=LARGE), status, code)
    assert stored(bullhorn) == []


async def test_a_file_past_a_limit_is_not_called_infected(start, clamd):
    api, clamd.reply = await start(), b"stream: Heuristics.Limits.Exceeded.MaxFiles FOUND\0"
    assert "MaxFiles" in problem(await upload(api), 413, "too_large")["detail"]


async def test_a_signature_is_shown_as_short_plain_text(start, clamd):
    api, clamd.reply = await start(), b"stream: \xff\r\n\x1b" + b"x" * 900 + b" FOUND\0"
    detail = problem(await upload(api), 422, "infected")["detail"]
    assert detail.isprintable()
    assert len(detail) < 200


@pytest.mark.parametrize("upload_method", [raw, chunked, form])
async def test_the_stated_size_is_the_largest_taken(start, bullhorn, upload_method):
    api = await start(clamd_max_size=1000)
    problem(await upload_method(api, bullhorn, "bullhorn", bytes(1001)), 413, "too_large")
    ok(await upload_method(api, bullhorn, "bullhorn", bytes(1000)), 201)
    assert stored(bullhorn) == [bytes(1000)]


async def test_a_scanner_that_no_probe_can_measure_is_believed(start, clamd):
    api, clamd.reports_limits = await start(), False
    ok(await upload(api), 201)


async def test_a_full_backlog_is_waited_for(clamd):
    with tempfile.TemporaryDirectory() as directory, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{directory}/clamd")
        listener.listen(0)
        client = Clamd(listener.getsockname(), timeout=30)
        scans = asyncio.gather(*(client.scan([b"file"]) for _ in range(5)))
        assert await is_waiting(scans)
        async with await asyncio.start_unix_server(clamd.serve, sock=listener):
            assert [verdict.result for verdict in await scans] == ["clean"] * 5


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("clamd.svc:3310", ("clamd.svc", 3310)),
        ("[::1]:3310", ("::1", 3310)),
        ("/run/clamav/clamd.ctl", "/run/clamav/clamd.ctl"),
    ],
)
def test_the_forms_of_an_address(text, address):
    assert parse_clamd(text) == address


@pytest.mark.parametrize(
    "text",
    ["clamd", ":3310", "a:0", "a:65536", "a..b:1", "tcp://a:1", "unix:/a", "/a\0", "/a" * 60],
)
def test_a_bad_address_names_the_setting(text):
    with pytest.raises(ValueError, match="`clamd`"):
        parse_clamd(text)
