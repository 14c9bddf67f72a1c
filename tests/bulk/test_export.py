import asyncio
import stat
import unicodedata

import pytest

from gateway.sandbox import Fault
from tests.bulk.support import add_cvs, bag_files, entries, vendor_files
from tests.support.client import ok, path_of

ALL = ("export", "bullhorn", "Candidate/*", "--to")
AWKWARD_NAMES = [
    *("cv.pdf", "cv.pdf", "CV.PDF", "cv (2).pdf", "cv.pdf.", "cv.pdf ", "é.pdf", "e\u0301.pdf"),
    *("100%.pdf", "a%0Ab", "a\nb\r", "a\u2028b", "CON", "nul.txt", "..", "../../up", "a\\b", ""),
    *('a:*?"<>|b', "$HOME", "~", "\x1b[2Jx", "я" * 200 + ".pdf", "*star", "ı.txt", "I.txt"),
]


@pytest.fixture
async def api(start_one):
    return await start_one("bullhorn")


async def test_an_export_is_a_valid_bag_for_its_owner_alone(api, run, bag, bullhorn):
    bullhorn.add_file("Candidate/7", "empty.txt", b"")
    done = await run(api, *ALL, bag)

    assert bag_files(bag) == vendor_files(bullhorn, "Candidate/")
    assert "4 new, 0 failed" in done.out
    listed = {item["id"]: item for item in await api.items("bullhorn", "Candidate/*")}
    for entry in entries(bag):
        item = listed[entry["attachment"]["id"]]
        path = f"data/{item['parent']}/{item['name']}"
        assert entry == {"path": path, "sha256": entry["sha256"], "attachment": item}
    assert "Attachment-Gateway-Format: 1\n" in (bag / "bag-info.txt").read_text()
    assert {stat.S_IMODE(path.stat().st_mode) for path in (bag, *bag.rglob("*"))} == {0o600, 0o700}


async def test_paths_are_safe_distinct_and_stay(api, run, bag, bullhorn):
    files = [bullhorn.add_file("Candidate/7", n, b"%d" % i) for i, n in enumerate(AWKWARD_NAMES)]
    await run(api, "export", "bullhorn", "Candidate/7", "--to", bag)
    paths = {entry["attachment"]["id"]: entry["path"] for entry in entries(bag)}

    assert bag_files(bag) == vendor_files(bullhorn, "Candidate/7")
    names = [path.removeprefix("data/Candidate/7/") for path in paths.values()]
    assert len({unicodedata.normalize("NFC", name).upper() for name in names}) == len(files)
    for name in names:
        assert name.isprintable()
        assert not set(name) & set('<>:"/\\|?*%')
        assert name == name.rstrip(". ")
        assert name.split(".")[0].upper() not in ("CON", "NUL")
    assert (bag / "data/Candidate/7/cv.pdf").read_bytes() == b"0"

    bullhorn.remove_file(files[0])
    bullhorn.add_file("Candidate/7", "cv.pdf", b"another")
    await run(api, "export", "bullhorn", "Candidate/7", "--to", bag, "--full")
    assert paths.items() < {e["attachment"]["id"]: e["path"] for e in entries(bag)}.items()
    assert bag_files(bag) == vendor_files(bullhorn, "Candidate/7")


async def test_nothing_that_was_backed_up_is_lost_until_it_is_pruned(api, run, bag, bullhorn):
    gone = bullhorn.add_file("Candidate/7", "gone.pdf", b"gone")
    replaced = await api.add("bullhorn", "Candidate/123", "replaced.txt", b"old")
    renamed = await api.add("bullhorn", "Candidate/123", "before.txt", b"same")
    await run(api, *ALL, bag)
    bullhorn.remove_file(gone)
    ok(await api.put(path_of(replaced, "/content"), content=b"newer"))
    ok(await api.patch(path_of(renamed), json={"name": "after.txt"}))
    bullhorn.calls.clear()

    done = await run(api, *ALL, bag)
    assert "0 new, 2 changed, 3 unchanged, 1 removed, 0 failed" in done.out
    assert bullhorn.calls.count("download") == 2
    assert bag_files(bag) == vendor_files(bullhorn, "Candidate/")
    old = [("Candidate/123", "replaced.txt", b"old"), ("Candidate/7", "gone.pdf", b"gone")]
    assert bag_files(bag, removed=True) == old

    await run(api, "export", "bullhorn", "candidate/007", "--to", bag, "--prune")
    assert bag_files(bag, removed=True) == old[:1]
    assert not (bag / "data/Candidate/7").exists()
    await run(api, *ALL, bag, "--prune")
    assert bag_files(bag, removed=True) == []
    assert bag_files(bag) == vendor_files(bullhorn, "Candidate/")


async def test_full_finds_new_bytes_of_the_same_size_and_repairs_damage(api, run, bag, bullhorn):
    file = await api.add("bullhorn", "Candidate/123", "a.txt", b"one")
    await run(api, *ALL, bag)
    ok(await api.put(path_of(file, "/content"), content=b"two"))
    (bag / "data/Candidate/123/Badge.png").write_bytes(b"damaged")

    await run(api, *ALL, bag, "--full")
    assert bag_files(bag) == vendor_files(bullhorn, "Candidate/")
    assert bag_files(bag, removed=True) == [("Candidate/123", "a.txt", b"one")]


async def test_a_list_that_fails_halfway_marks_nothing_as_removed(api, run, bag, bullhorn):
    add_cvs(bullhorn, 12, 2)
    await run(api, *ALL, bag)
    before = bag_files(bag)
    for number in range(14):  # a page of the gateway's ends after about 6 MiB
        bullhorn.add_file("Candidate/7", f"{number}.txt", b"x", description="x" * (1 << 19))
    bullhorn.remove_file(bullhorn.files("Candidate/1000")[0])
    bullhorn.add_file("Candidate/7", "last.txt", b"x")
    bullhorn.inject(Fault(), on="query", times=2)
    bullhorn.inject(Fault(status=403), on="query", times=None)

    done = await run(api, *ALL, bag, "--prune", code=1)
    assert "Candidate/*: Its list failed" in done.err
    assert set(before) < set(bag_files(bag))


async def test_one_failed_file_or_parent_does_not_stop_the_rest(api, run, bag, bullhorn):
    arguments = (
        "export",
        "bullhorn",
        "Candidate/123",
        "Candidate/404",
        "JobOrder/123",
        "--to",
        bag,
    )
    bullhorn.inject(Fault(status=403), on="download")
    done = await run(api, *arguments, code=1)
    assert "3 new, 2 failed" in done.out
    assert "Failed: Candidate/404: " in done.err
    assert len(bag_files(bag)) == 3

    bullhorn.add_parent("Candidate/404")
    assert "1 new, 3 unchanged" in (await run(api, *arguments)).out


async def test_a_download_that_breaks_off_is_never_kept(api, run, bag, bullhorn):
    bullhorn.add_file("Candidate/7", "large.bin", bytes(range(256)) * 4000)
    bullhorn.inject(Fault(cut_after=300_000), on="download")
    await run(api, "export", "bullhorn", "Candidate/7", "--to", bag)
    assert bag_files(bag) == vendor_files(bullhorn, "Candidate/7")


async def test_a_second_run_on_one_bag_is_refused(api, run, bag, bullhorn):
    release = asyncio.Event()
    slow = bullhorn.inject(Fault(hold=release), on="download")
    first = asyncio.create_task(run(api, *ALL, bag))
    await slow.reached.wait()
    for second in ((*ALL, bag), ("verify", bag), ("import", "bullhorn", "--from", bag)):
        assert "in use by another run" in (await run(api, *second, code=2)).err
    release.set()
    await first
    assert bag_files(bag) == vendor_files(bullhorn, "Candidate/")


async def test_folders_that_differ_in_case_and_empty_ones(start_one, run, bag, fourhse):
    for folder in ("Docs", "docs", "a%b/c."):
        fourhse.add_file(f"/projects/demo/{folder}/", "f.txt", folder.encode())
    fourhse.add_parent("/projects/demo/empty/")
    api = await start_one("4hse")
    for _ in range(2):
        await run(api, "export", "4hse", "/projects/demo", "--to", bag)
        assert bag_files(bag) == vendor_files(fourhse, "/projects/demo/")
        found = sorted(
            path.name for path in (bag / "data/projects/demo").iterdir() if path.is_dir()
        )
        assert found == ["Docs", "a_b", "docs (2)", "empty", "offices"]


async def test_an_hh_export_says_that_it_holds_scaled_copies(start_one, run, bag):
    done = await run(await start_one("hh"), "export", "hh", "photo", "portfolio", "--to", bag)
    assert "scaled copies" in done.out
    assert "scaled copies" in (bag / "bag-info.txt").read_text()
    assert bag_files(bag)
    assert all(entry["path"].endswith((".png", ".jpg")) for entry in entries(bag))


async def test_bad_arguments_name_their_cause(start_gateway, run, bag, tmp_path, monkeypatch):
    api = await start_gateway(clients={"backup": {"key": "k" * 32}})
    assert "ATTACHMENT_GATEWAY_KEY" in (await run(api, *ALL, bag, code=2)).err
    monkeypatch.setenv("ATTACHMENT_GATEWAY_KEY", "k" * 32)
    assert "nope" in (await run(api, "export", "nope", "x", "--to", bag, code=2)).err
    bad_parent = await run(api, "export", "bullhorn", "Candidat/1", "--to", bag, code=2)
    assert "Candidat/1: A Bullhorn `parent` is" in bad_parent.err
    assert not bag.exists()
    assert "neither empty nor" in (await run(api, *ALL, tmp_path, code=2)).err
    assert "--url" in (await run(None, *ALL, bag, "--url", "localhost:80", code=2)).err
    await run(api, *ALL, bag)
    other = await run(api, "export", "4hse", "/", "--to", bag, code=2)
    assert "an export of the connection bullhorn" in other.err


async def test_a_renamed_file_is_not_pruned_while_its_download_fails(start_one, run, bag, fourhse):
    api = await start_one("4hse")
    export = ("export", "4hse", "/projects/p/", "--prune", "--to", bag)
    renamed = await api.add("4hse", "/projects/p/", "before.txt", b"only copy")
    deleted = await api.add("4hse", "/projects/p/", "deleted.txt", b"gone")
    await run(api, *export)
    ok(await api.patch(path_of(renamed), json={"name": "after.txt"}))
    ok(await api.delete(path_of(deleted)), 204)
    fourhse.inject(Fault(status=403), on="download", times=None)

    done = await run(api, *export, code=1)
    assert "Not pruned: data/projects/p/before.txt" in done.err
    assert bag_files(bag, removed=True) == [("/projects/p/", "before.txt", b"only copy")]
    fourhse.clear_faults()
    await run(api, *export)
    assert bag_files(bag) == [("/projects/p/", "after.txt", b"only copy")]
    assert bag_files(bag, removed=True) == []
