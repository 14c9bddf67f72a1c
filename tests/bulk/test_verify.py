import json
import shutil
from pathlib import Path

import pytest

from tests.bulk.support import entries, vendor_files
from tests.support.client import ok, path_of

BADGE = "data/Candidate/123/Badge.png"


@pytest.fixture
async def api(start_one, run, bag):
    api = await start_one("bullhorn")
    await run(api, "export", "bullhorn", "Candidate/*", "--to", bag)
    return api


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def drop_a_line(path):
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[1:]))


async def test_each_kind_of_damage_is_named(api, run, bag, tmp_path):
    assert "3 whole, 0 failed" in (await run(None, "verify", bag)).out
    damages = [
        (BADGE, flip_a_bit, "damaged"),
        (BADGE, Path.unlink, "missing"),
        ("data/extra.txt", Path.touch, "not part of the export"),
        ("manifest-sha256.txt", drop_a_line, "has changed"),
        ("manifest-sha256.txt", Path.unlink, "has changed"),
        ("attachments.jsonl", drop_a_line, "has changed"),
        ("tagmanifest-sha256.txt", Path.unlink, "missing"),
    ]
    for number, (name, damage, words) in enumerate(damages):
        copy = shutil.copytree(bag, tmp_path / f"copy-{number}")
        damage(copy / name)
        done = await run(None, "verify", copy, code=1)
        assert any(name in line and words in line for line in done.err.splitlines()), done


async def test_the_next_export_fetches_a_missing_file(api, run, bag):
    (bag / BADGE).unlink()
    await run(api, "export", "bullhorn", "Candidate/*", "--to", bag)
    await run(None, "verify", bag)


async def test_an_export_does_not_build_on_a_damaged_list(api, run, bag):
    drop_a_line(bag / "attachments.jsonl")
    done = await run(api, "export", "bullhorn", "Candidate/*", "--to", bag, code=2)
    assert "attachments.jsonl has changed" in done.err


async def test_remote_compares_with_the_lists_and_downloads_nothing(api, run, bag, bullhorn):
    await run(api, "verify", bag, "--remote")
    first, second, _ = await api.items("bullhorn", "Candidate/123")
    ok(await api.delete(path_of(first)), 204)
    ok(await api.patch(path_of(second), json={"description": "new"}))
    bullhorn.add_file("Candidate/7", "new.pdf", b"new")
    bullhorn.calls.clear()

    await run(api, "verify", bag)
    done = await run(api, "verify", bag, "--remote", code=1)
    assert "3 differences" in done.out
    assert "Résumé.pdf: The vendor no longer has it." in done.err
    assert "Cover letter.pdf: It has changed" in done.err
    assert "Candidate/7/new.pdf: The vendor has it" in done.err
    assert bullhorn.calls.count() == 1


@pytest.mark.parametrize("path", ["../outside", "data/../../outside", "{outside}", "bagit.txt"])
async def test_a_path_outside_the_payload_is_refused(api, run, bag, tmp_path, path):
    outside = tmp_path / "outside"
    outside.write_text("mine")
    line = entries(bag)[0] | {"path": path.format(outside=outside), "removed_at": "2026-01-01"}
    with (bag / "attachments.jsonl").open("a") as file:
        print(json.dumps(line), file=file)
    export = ("export", "bullhorn", "Candidate/*", "--prune", "--to")
    for command in (("verify",), ("import", "bullhorn", "--from"), export):
        assert "attachments.jsonl, line 4" in (await run(api, *command, bag, code=2)).err
    assert outside.read_text() == "mine"


async def test_a_link_out_of_the_bag_is_not_followed(api, run, bag, tmp_path, bullhorn):
    outside = Path(shutil.move(bag / "data/Candidate/123", tmp_path / "outside"))
    (bag / "data/Candidate/123").symlink_to(outside)
    for file in bullhorn.files("Candidate/123"):
        bullhorn.remove_file(file)
    bullhorn.add_file("Candidate/123", "new.pdf", b"new")
    export = ("export", "bullhorn", "Candidate/*", "--prune", "--to")
    for command in (("verify",), ("import", "bullhorn", "--from"), export):
        assert "symbolic link" in (await run(api, *command, bag, code=1)).err
    assert len(list(outside.iterdir())) == 3
    assert vendor_files(bullhorn, "Candidate/") == [("Candidate/123", "new.pdf", b"new")]


async def test_what_is_no_export_of_this_format_is_refused(api, run, bag, tmp_path):
    assert "is not an export" in (await run(None, "verify", tmp_path, code=2)).err
    info = bag / "bag-info.txt"
    info.write_text(info.read_text().replace("Format: 1", "Format: 2"))
    assert "has format 2" in (await run(None, "verify", bag, code=2)).err
