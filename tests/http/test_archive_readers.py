"""Archives open in readers that stream and in those that seek, and cut ones in neither."""

import asyncio
import io
import random
import zipfile
from contextlib import suppress
from datetime import datetime

import httpx
import pytest
from stream_unzip import UnzipError

from gateway.sandbox import Fault
from gateway.transfer.zip_stream import ZipStream
from tests.http.zip_readers import with_java, with_stream_unzip

TOP = "/projects/archive/"
URL = f"/v1/connections/4hse/archive?parent={TOP}&recursive=true"


def with_zipfile(chunks):
    with zipfile.ZipFile(io.BytesIO(b"".join(chunks))) as archive:
        return {name: len(archive.read(name)) for name in archive.namelist()}


READERS = [with_zipfile, with_stream_unzip, with_java]


@pytest.mark.parametrize("read", READERS)
async def test_every_reader_gets_every_entry(start_one, vendors, read):
    api, simulator = await start_one("4hse"), vendors["4hse"]
    sizes = {"empty": 0, "Иван.pdf": 1, "a/block": 65_535, "a/more": 65_536, "a/long": 700_000}
    for path, size in sizes.items():
        folder, _, name = (TOP + path).rpartition("/")
        simulator.add_file(f"{folder}/", name, random.randbytes(size))
    simulator.add_parent(f"{TOP}z/")
    simulator.inject(Fault(framing="chunked"), on="download", times=3)
    reply = await api.get(URL)
    assert await asyncio.to_thread(read, [reply.content]) == sizes | {"a/": 0, "z/": 0}


@pytest.mark.parametrize("read", READERS)
async def test_no_reader_takes_an_archive_that_broke_between_files(start_one, vendors, read):
    api, simulator = await start_one("4hse"), vendors["4hse"]
    for name in "ab":
        simulator.add_file(TOP, name, bytes(100))
    simulator.inject(Fault(), on="download")
    simulator.inject(Fault(status=404), on="download", times=None)
    received = []
    with suppress(httpx.TransportError):
        async with api.stream("GET", URL) as reply:
            async for chunk in reply.aiter_raw():
                received.append(chunk)
    assert reply.status_code == 200
    with pytest.raises((ValueError, UnzipError, zipfile.BadZipFile)):
        await asyncio.to_thread(read, received)


def test_java_notices_a_gateway_that_died_between_files():
    archive, now = ZipStream(), datetime(2026, 1, 1)
    archive.begin_file("a", now, 1)
    sent = [archive.write(b"a")]
    archive.end_file()
    archive.add_folder("b/", now)
    archive.begin_file("b/empty", now, 0)
    sent.append(archive.write(b""))
    with pytest.raises(ValueError, match="EOFException"):
        with_java(sent)


def test_more_entries_than_sixteen_bits_can_count():
    archive, count = ZipStream(), 65_537
    for number in range(count):
        archive.add_folder(f"{number}/", datetime(2026, 1, 2, 3, 4, 6))
    with zipfile.ZipFile(io.BytesIO(archive.finish())) as opened:
        assert len(opened.infolist()) == count
        assert opened.infolist()[-1].date_time == (2026, 1, 2, 3, 4, 6)
        assert opened.read(f"{count - 1}/") == b""
