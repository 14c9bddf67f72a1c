"""The gateway with a real clamd, whose only signatures are of harmless files."""

import asyncio
import gzip
import io
import zipfile
from pathlib import Path

import pytest

from gateway.cli.check.antivirus import check_antivirus
from gateway.settings.file import parse_settings
from gateway.wiring import open_gateway
from tests.deployment.files import clamd_settings
from tests.support.client import ok, problem
from tests.support.gateways import settings_for
from tests.support.redis_server import free_port
from tests.support.steps import upload
from tests.transfer.test_unscannable import zipped
from tests.transfer.upload_methods import (
    UPLOAD_METHODS,
    assert_nothing_was_stored,
    bytes_on_disk,
    features,
)
from tests.uploads.support import DATA, OTHER_DATA, stored

MIB = 1 << 20
SOUND = {"AlertExceedsMax": "yes", "MaxFileSize": "4M", "MaxScanSize": "4M"}
UNSCANNABLE = Path(__file__).parents[2] / "config/kubernetes/clamd/unscannable.ndb"
SOUND |= {"AlertEncrypted": clamd_settings()["AlertEncrypted"], "signatures": [UNSCANNABLE]}


@pytest.fixture
def start(start_clamd, start_one, tmp_path):
    async def start(*marked_files, settings=None, **clamd_conf):
        address = await start_clamd(*marked_files, **clamd_conf)
        return await start_one("bullhorn", **features(tmp_path, address) | (settings or {}))

    return start


@pytest.mark.parametrize("upload_method", UPLOAD_METHODS)
async def test_an_infected_file_leaves_nothing(start, bullhorn, upload_method, tmp_path):
    api, before = await start(DATA), len(bullhorn.files())
    body = problem(await upload_method(api, bullhorn, "bullhorn", DATA), 422, "infected")
    assert "Test.Marked" in body["detail"]
    assert_nothing_was_stored(upload_method, bullhorn, before)
    assert bytes_on_disk(tmp_path) == 0
    ok(await upload(api, data=OTHER_DATA), 201)


async def test_an_infected_file_is_found_inside_an_archive(start):
    api, packed = await start(DATA, tcp=False), io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("cv.pdf", DATA)
    problem(await upload(api, data=packed.getvalue()), 422, "infected")


async def test_an_archive_that_clamd_cannot_open_is_refused(start, bullhorn):
    api, lzma = await start(**SOUND), zipped(DATA, zipfile.ZIP_LZMA)
    locked = bytearray(zipped(DATA, zipfile.ZIP_STORED))
    locked[6] = locked[locked.rfind(b"PK\1\2") + 8] = 1  # the flag that says "encrypted"
    for data, cause in (
        (bytes(locked), "password"),
        (zipped(bytes(locked), zipfile.ZIP_DEFLATED), "password"),
        (lzma, "LZMA"),
        (zipped(lzma, zipfile.ZIP_DEFLATED), "LZMA"),
        (gzip.compress(lzma), "LZMA"),
    ):
        assert cause in problem(await upload(api, data=data), 422, "unscannable")["detail"]
    assert stored(bullhorn) == []
    for method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2):
        ok(await upload(api, data=zipped(DATA, method)), 201)


@pytest.mark.parametrize("alerts", ["yes", "no"])
@pytest.mark.parametrize("limit", ["StreamMaxLength", "MaxFileSize", "MaxScanSize"])
async def test_no_file_passes_a_limit_unscanned(start, bullhorn, limit, alerts):
    just_past, far_past = b"x" * (MIB + 1), b"x" * (20 * MIB)
    api = await start(just_past, far_past, AlertExceedsMax=alerts, **{limit: "1M"})
    ok(await upload(api, "within.pdf", b"x" * (MIB - 1000)), 201)
    for data in (just_past, far_past):
        assert limit in problem(await upload(api, data=data), 413, "too_large")["detail"]
    assert stored(bullhorn) == []
    assert await api.metric("scans_total", result="too_large") == 2


async def test_a_large_file_is_scanned_where_clamd_takes_it(start, bullhorn):
    clean, marked = bytes(33 * MIB), bytes(33 * MIB + 1)
    api = await start(marked, settings={"clamd_max_size": "64MiB"})
    problem(await upload(api, data=marked), 422, "infected")
    ok(await upload(api, data=clean), 201)
    assert stored(bullhorn) == [clean]


async def test_an_archive_that_nests_too_deep_is_too_large(start):
    api, data = await start(DATA, AlertExceedsMax="yes", MaxRecursion=3), DATA
    for _ in range(5):
        data = gzip.compress(data)
    assert "MaxRecursion" in problem(await upload(api, data=data), 413, "too_large")["detail"]


@pytest.mark.parametrize("tcp", [True, False])
async def test_more_files_than_clamd_has_threads_each_get_their_verdict(start, tcp):
    api = await start(DATA, tcp=tcp, MaxThreads=1, MaxQueue=2)
    replies = await asyncio.gather(*(upload(api, data=data) for data in [DATA, OTHER_DATA] * 8))
    assert [reply.status_code for reply in replies] == [422, 201] * 8


async def test_a_sender_that_outlasts_the_read_timeout_gets_503(start, bullhorn):
    async def slowly():
        yield DATA[:1000]
        await asyncio.sleep(4)
        yield DATA[1000:]

    api = await start(ReadTimeout=1, CommandReadTimeout=1)
    problem(await upload(api, data=slowly()), 503, "unavailable")
    assert stored(bullhorn) == []


@pytest.mark.parametrize(
    ("clamd_conf", "verdict", "advice"),
    [
        (SOUND, "ok", "gives verdicts"),
        ({}, "warn", "AlertExceedsMax yes"),
        ({"HeuristicAlerts": "no"}, "warn", "cannot be found out"),
        (SOUND | {"MaxScanSize": "20M"}, "warn", "as large as MaxScanSize"),
        (SOUND | {"StreamMaxLength": "1M"}, "warn", "StreamMaxLength is below"),
        (SOUND | {"AlertEncrypted": "no"}, "warn", "AlertEncrypted yes"),
        (SOUND | {"signatures": []}, "warn", "unscannable.ndb"),
        (None, "FAIL", "cannot be reached"),
    ],
)
async def test_check_says_what_to_change(start_clamd, hh, tmp_path, clamd_conf, verdict, advice):
    address = f"127.0.0.1:{free_port()}" if clamd_conf is None else await start_clamd(**clamd_conf)
    document = settings_for(tmp_path, {"hh": hh}, clamd=address, clamd_max_size="2MiB")
    async with open_gateway(parse_settings(document), {}, background=False) as gateway:
        [finding] = await check_antivirus(gateway)
    assert finding.verdict == verdict
    assert advice in finding.text
