import contextlib
import io
import re
import shutil
import subprocess
import unicodedata
import zipfile

import httpx
import pytest

from gateway.sandbox import Fault
from tests.conformance.stage import NOT_READY, image, shared_loop
from tests.support.client import problem

pytestmark = shared_loop

UNZIP = shutil.which("unzip")
# Each would share its path with another, or leave the folder, on some system.
HOSTILE_NAMES = [
    *("cv.png", "CV.PNG", "cv.png.", "cv.png;1", "cv (2).png", "cv?.png", "cv*.png"),
    *("é.png", unicodedata.normalize("NFD", "é.png"), "я" * 200 + "1.png", "я" * 200 + "2.png"),
    *("C:evil.png", "back\\slash.png", "line\nbreak.png", "...", "NUL.png", "con"),
]
NAMES_THAT_NO_PATH_HOLDS = ["cv.png", "../../evil.png", "..\\evil.png", "/etc/evil.png", "..", ""]


def entries(reply):
    assert reply.status_code == 200, reply.text
    with zipfile.ZipFile(io.BytesIO(reply.content)) as archive:
        assert len(set(archive.namelist())) == len(archive.namelist())
        return {name: archive.read(name) for name in archive.namelist()}


def unzip(data, directory):
    """The exit code of `unzip`, and the contents of the files that it wrote."""
    (directory / "archive.zip").write_bytes(data)
    command = [UNZIP, "-qo", "archive.zip", "-d", "out"]
    code = subprocess.run(command, cwd=directory, capture_output=True, check=False).returncode
    return code, sorted(p.read_bytes() for p in (directory / "out").rglob("*") if p.is_file())


def as_windows_sees_it(name):
    return re.sub(r'[<>"|?*]', "_", unicodedata.normalize("NFC", name).lower()).rstrip(". ")


async def test_an_archive_holds_each_file_of_the_parent(scratch, tmp_path):
    contents = {"Резюме 🦺.png": image(320), "履歴書.png": image(), "empty.png": b""}
    files = [scratch.plant(name, data) for name, data in contents.items()]
    scratch.plant(parent=await scratch.new_parent())
    if not scratch.keeps_names:
        contents = {f"{scratch.parent}-{file.vendor_id}.png": file.read() for file in files}
    reply = await scratch.archive()
    assert entries(reply) == contents
    assert reply.headers["content-type"] == "application/zip"
    assert re.match(r'attachment; filename="[\w-]+\.zip"', reply.headers["content-disposition"])
    if UNZIP:
        assert unzip(reply.content, tmp_path) == (0, sorted(contents.values()))


async def test_an_empty_parent_gives_an_empty_archive(scratch):
    assert entries(await scratch.archive()) == {}


async def test_an_archive_spans_the_vendors_pages(scratch):
    scratch.plant_many(55)
    assert sorted(entries(await scratch.archive()).values()) == sorted(scratch.stored())


async def test_no_name_escapes_or_overwrites_another_on_extraction(scratch, tmp_path):
    for name in HOSTILE_NAMES + ([] if scratch.can.unique_names else NAMES_THAT_NO_PATH_HOLDS):
        scratch.plant(name, content_type="image/png")
    reply = await scratch.archive()
    found = entries(reply)
    assert sorted(found.values()) == sorted(scratch.stored())
    assert len({as_windows_sees_it(name) for name in found}) == len(found)
    for name in found:
        assert not re.search(r"[/\\:\x00-\x1f]|^[. ]*$|^(?i:nul|con)\b", name)
        assert len(name.encode()) <= 255
    if UNZIP:
        assert unzip(reply.content, tmp_path) == (0, sorted(scratch.stored()))


async def test_a_recursive_archive_keeps_the_tree(scratch):
    if "recursive" not in scratch.can.filters:
        await scratch.refuses(scratch.archive(recursive=True))
        return
    top, deep, other = image(), image(), image()
    scratch.plant("top.png", top)
    scratch.plant("x.png", deep, f"{scratch.parent}A/b/")
    scratch.plant("x.png", other, f"{scratch.parent}a/b/")
    scratch.simulator.add_parent(f"{scratch.parent}empty/")
    assert entries(await scratch.archive()) == {"top.png": top}
    folders = dict.fromkeys(("A/", "A/b/", "a (2)/", "a (2)/b/", "empty/"), b"")
    files = {"top.png": top, "A/b/x.png": deep, "a (2)/b/x.png": other}
    assert entries(await scratch.archive(recursive=True)) == folders | files


async def test_an_archive_is_never_made_from_a_cached_list(scratch):
    assert await scratch.items() == []
    scratch.plant()
    assert len(entries(await scratch.archive())) == 1


async def test_files_without_content_are_never_left_out_in_silence(scratch):
    scratch.plant("good.png")
    scratch.plant("failed.png", state="failed")
    reply = await scratch.archive()
    skipped = int(reply.headers["x-skipped-files"])
    assert (skipped, len(entries(reply))) == ((1, 1) if scratch.can.processing else (0, 2))
    if scratch.can.processing:
        scratch.plant("later.png", state="processing")
        problem(await scratch.archive(), *NOT_READY)


async def test_a_failure_before_the_first_byte_is_a_problem_reply(scratch):
    scratch.plant()
    scratch.simulator.inject(Fault(status=400), on=scratch.facts.download_call, times=None)
    problem(await scratch.archive(), 422, "vendor_rejected")


@pytest.mark.parametrize(
    "fault", [Fault(status=404), Fault(cut_after=1000)], ids=["between-files", "inside-a-file"]
)
async def test_a_failure_midway_never_looks_whole(scratch, fault, tmp_path):
    # The first file is itself a ZIP, whose directory a tool could take for the archive's.
    inner = io.BytesIO()
    with zipfile.ZipFile(inner, "w") as document:
        document.writestr("word/document.xml", "<document/>")
    scratch.plant("1.docx", inner.getvalue())
    scratch.plant("2.png", image(40))
    scratch.simulator.inject(Fault(), on=scratch.facts.download_call)
    scratch.simulator.inject(fault, on=scratch.facts.download_call, times=None)
    received, ended_well = bytearray(), False
    request = scratch.api.stream("GET", f"{scratch.url}/archive", params={"parent": scratch.parent})
    with contextlib.suppress(httpx.RemoteProtocolError, httpx.ReadError):
        async with request as reply:
            async for chunk in reply.aiter_raw():
                received += chunk
            ended_well = True
    assert (reply.status_code, ended_well) == (200, False)
    assert inner.getvalue() in received
    assert not zipfile.is_zipfile(io.BytesIO(received))
    if UNZIP:
        code, extracted = unzip(received, tmp_path)
        assert (code != 0, extracted) == (True, [])


async def test_a_parent_that_does_not_exist_is_no_empty_archive(scratch):
    assert entries(await scratch.archive()) == {}
    if scratch.facts.parent_pattern:
        problem(await scratch.archive(scratch.facts.parent_pattern.format(999)), 404, "not_found")
    if scratch.can.folders:
        scratch.plant("a.png")
        problem(await scratch.archive(f"{scratch.parent}a.png/"), 404, "not_found")
        assert entries(await scratch.archive(q="no such name")) == {}
