"""A file that the scanner cannot open is refused, and is not called infected."""

import io
import zipfile

import pytest

from gateway.transfer.antivirus.zip_methods import UnsupportedMethodDetector
from tests.support.client import ok, problem
from tests.support.steps import upload
from tests.transfer.upload_methods import UPLOAD_METHODS, assert_nothing_was_stored, bytes_on_disk


def zipped(data, method):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("readme.txt", "The CV follows.")
        archive.writestr("cv.pdf", data, method)
    return packed.getvalue()


LZMA = zipped(b"%PDF-1.4", zipfile.ZIP_LZMA)


@pytest.mark.parametrize("upload_method", UPLOAD_METHODS)
async def test_an_lzma_zip_is_refused_although_clamd_passes_it(
    start, bullhorn, upload_method, tmp_path
):
    api, before = await start(), len(bullhorn.files())
    body = problem(await upload_method(api, bullhorn, "bullhorn", LZMA), 422, "unscannable")
    assert "LZMA" in body["detail"]
    assert_nothing_was_stored(upload_method, bullhorn, before)
    assert bytes_on_disk(tmp_path) == 0
    assert await api.metric("scans_total", result="unscannable") == 1


async def test_an_encrypted_file_has_a_message_of_its_own(start, clamd):
    api = await start()
    ok(await upload(api, data=zipped(b"%PDF-1.4", zipfile.ZIP_BZIP2)), 201)
    clamd.reply = b"stream: Heuristics.Encrypted.PDF FOUND\0"
    assert "password" in problem(await upload(api), 422, "unscannable")["detail"]


@pytest.mark.parametrize("size", [1, 3, 9, 10, 50])
def test_a_header_is_found_wherever_the_chunks_end(size):
    for data, expected in ((LZMA, True), (zipped(b"%PDF-1.4", zipfile.ZIP_DEFLATED), False)):
        methods = UnsupportedMethodDetector()
        for offset in range(0, len(data), size):
            methods.feed(data[offset : offset + size])
        assert methods.found is expected
