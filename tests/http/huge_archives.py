"""Archives past ZIP's 32-bit limits. They take minutes, so pytest runs this file only by name."""

import asyncio
import os
import shutil
import subprocess
import zipfile
from datetime import datetime

import httpx
import pytest

from gateway.transfer.zip_stream import ZipStream
from tests.http.zip_readers import with_java, with_stream_unzip

pytestmark = pytest.mark.timeout(1200)

PARENT = "Candidate/7001"
HUGE = (4 << 30) + 1
PAGE = bytes(4096)


def written(sizes):
    """An archive of zeros, with no size known beforehand."""
    archive, zeros = ZipStream(), bytes(1 << 20)
    for name, size in sizes.items():
        archive.begin_file(name, datetime(2026, 1, 1), None)
        for start in range(0, size, len(zeros)):
            yield archive.write(zeros[: size - start])
        archive.end_file()
    yield archive.finish()


@pytest.mark.parametrize("read", [with_java, with_stream_unzip])
async def test_a_huge_file_through_the_gateway(start_processes, bullhorn, read):
    sizes = {"before": 3, "huge": HUGE, "after": 5, "empty": 0}
    for name, size in sizes.items():
        blob = bullhorn.add_file(PARENT, name, b"").blob
        os.truncate(blob.path, size)
        blob.size = size
    [gateway] = await start_processes(1, {"bullhorn": bullhorn})

    def download():
        url = f"{gateway.url}/v1/connections/bullhorn/archive?parent={PARENT}"
        with httpx.stream("GET", url, trust_env=False, timeout=120) as reply:
            return read(reply.iter_raw())

    assert await asyncio.to_thread(download) == sizes


@pytest.mark.parametrize("read", [with_java, with_stream_unzip])
def test_a_file_that_only_its_framing_takes_past_the_limit_and_then_many(read):
    sizes = {"almost": (4 << 30) - 1000} | {str(number): number % 2 for number in range(66_000)}
    assert read(written(sizes)) == sizes


def test_readers_that_seek(tmp_path):
    sizes, path = {"huge": HUGE, "after": 5}, tmp_path / "sparse.zip"
    with path.open("wb") as file:
        for chunk in written(sizes):
            for start in range(0, len(chunk), len(PAGE)):
                if (page := chunk[start : start + len(PAGE)]) == PAGE:
                    file.seek(len(PAGE), os.SEEK_CUR)
                else:
                    file.write(page)
    with zipfile.ZipFile(path) as archive:
        assert {each.filename: each.file_size for each in archive.infolist()} == sizes
        assert archive.testzip() is None
    if shutil.which("unzip"):
        subprocess.run(["unzip", "-tq", path], check=True)
    path.unlink()
