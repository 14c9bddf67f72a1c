"""An export in format 1, which every later release must verify, restore and bring up to date."""

import shutil
from pathlib import Path

import pytest

from tests.bulk.support import bag_files, entries, vendor_files

SAMPLE = Path(__file__).parents[1] / "compatibility/bag-1"
PARENT = "/projects/sample/"
FILES = [(PARENT, "Fit: 100%.txt", b"new content\n"), (f"{PARENT}Docs/", "cv.txt", b"CV\n")]


@pytest.fixture
def sample(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "bag")


async def test_it_verifies_restores_and_takes_the_next_export(start_one, fourhse, run, sample):
    api = await start_one("4hse")
    assert "3 whole" in (await run(None, "verify", sample)).out
    await run(api, "import", "4hse", "--from", sample)
    assert vendor_files(fourhse, PARENT) == FILES
    assert f"{PARENT}empty/" in fourhse.folders()

    paths = [entry["path"] for entry in entries(sample)]
    await run(api, "export", "4hse", PARENT, "--to", sample)
    assert [entry["path"] for entry in entries(sample)] == paths
    assert bag_files(sample) == FILES
    assert bag_files(sample, removed=True) == [(PARENT, FILES[0][1], b"old\n")]


async def test_the_journal_of_a_killed_export_is_taken_up(start_one, run, sample):
    first, *rest = (sample / "attachments.jsonl").read_bytes().splitlines()
    (sample / "attachments.jsonl").write_bytes(b"\n".join(rest))
    (sample / ".unfinished").mkdir()
    never_renamed = first.replace(b"cv.txt", b"lost.txt")
    journal = b"\n".join([b"", first[:40], first, never_renamed])
    (sample / ".unfinished/journal.jsonl").write_bytes(journal)
    (sample / ".unfinished/7.part").write_bytes(b"half")

    assert "did not end" in (await run(None, "verify", sample, code=1)).err
    await run(await start_one("4hse"), "export", "4hse", "/projects/none/", "--to", sample)
    assert bag_files(sample) == FILES
    assert not (sample / ".unfinished").exists()
