import asyncio
import shutil

import pytest

from gateway.sandbox import Fault
from tests.bulk.support import bag_files, entries, report_rows, vendor_files
from tests.support.client import ok, path_of

FIELDS = ("parent", "name", "content_type", "description", "category", "external_id", "private")
PARENTS = ("Candidate/1", "Candidate/2")
PROJECT = "/projects/p/"


def bag_metadata(bag):
    rows = ([e["sha256"], *(e["attachment"][field] for field in FIELDS)] for e in entries(bag))
    return sorted(rows, key=str)


@pytest.fixture
async def old(empty_account):
    return await empty_account("bullhorn")


@pytest.fixture
async def new(empty_account):
    return await empty_account("bullhorn", *PARENTS)


@pytest.fixture
async def api(start_gateway, old, new):
    return await start_gateway({"old": old, "new": new})


@pytest.fixture
def back_up(api, run, bag):
    return lambda: run(api, "export", "old", "Candidate/*", "--to", bag)


@pytest.fixture
def restore(api, run, bag):
    return lambda *more, code=0: run(api, "import", "new", "--from", bag, *more, code=code)


async def test_a_round_trip_on_bullhorn(api, run, bag, tmp_path, old, new, back_up, restore):
    old.add_file("Candidate/1", "cv.pdf", b"one", description="a&b=c\n+1", type="Resume")
    old.add_file("Candidate/1", "cv.pdf", b"two", externalID="e-1")
    old.add_file("Candidate/1", "cv.pdf", b"two", externalID="e-2", isPrivate=True)
    old.add_file("Candidate/1", "CV.pdf", b"two", "application/x-unusual")
    old.add_file("Candidate/2", "Резюме 100%.txt", b"", description="Длинный текст " * 5000 + ".")
    gone = old.add_file("Candidate/2", "gone.txt", b"gone")
    await back_up()
    old.remove_file(gone)
    await back_up()

    assert "5 stored, 0 failed" in (await restore()).out
    assert vendor_files(new) == vendor_files(old)
    await run(api, "export", "new", "Candidate/*", "--to", tmp_path / "again")
    assert bag_metadata(tmp_path / "again") == [r for r in bag_metadata(bag) if r[2] != "gone.txt"]


async def test_a_later_run_from_elsewhere_doubles_nothing(
    start_gateway, run, bag, tmp_path, old, new, back_up, restore
):
    for data in (b"one", b"two", b"two"):
        old.add_file("Candidate/1", "cv.pdf", data)
    new.add_file("Candidate/1", "cv.pdf", b"own")
    new.switches.file_size_offset = 16
    await back_up()
    await restore()
    expected = sorted([*vendor_files(old), ("Candidate/1", "cv.pdf", b"own")])
    assert vendor_files(new) == expected

    other_gateway = await start_gateway({"ats": new}, state_dir=str(tmp_path / "other"))
    copy = shutil.copytree(bag, tmp_path / "copy")
    done = await run(other_gateway, "import", "ats", "--from", copy)
    assert "0 stored, 3 skipped" in done.out
    assert vendor_files(new) == expected


async def test_two_imports_at_once_double_nothing(api, run, bag, tmp_path, old, new, back_up):
    for number in range(6):
        old.add_file(PARENTS[number % 2], "cv.pdf", b"%d" % (number // 4))
    await back_up()
    sources = (bag, shutil.copytree(bag, tmp_path / "copy"))
    await asyncio.gather(*(run(api, "import", "new", "--from", source) for source in sources))
    assert vendor_files(new) == vendor_files(old)


async def test_a_file_deleted_or_changed_since_is_stored_again(api, old, new, back_up, restore):
    for name in ("deleted.txt", "changed.txt"):
        old.add_file("Candidate/1", name, b"one")
    await back_up()
    await restore()
    files = {file["name"]: file for file in await api.items("new", "Candidate/1")}
    ok(await api.delete(path_of(files["deleted.txt"])), 204)
    ok(await api.put(path_of(files["changed.txt"], "/content"), content=b"two"))

    assert "2 stored" in (await restore()).out
    assert vendor_files(new) == sorted([*vendor_files(old), ("Candidate/1", "changed.txt", b"two")])


@pytest.mark.parametrize(
    "fault",
    [Fault(reset=True, when="after_applying"), Fault(status=500, when="after_applying")],
    ids=["reset", "500"],
)
async def test_lost_replies_double_nothing(old, new, back_up, restore, fault):
    for data in (b"one", b"one", b"two"):
        old.add_file("Candidate/1", "cv.pdf", data)
    await back_up()
    new.inject(fault, on="upload", times=None)
    assert "3 stored" in (await restore()).out
    assert vendor_files(new) == vendor_files(old)


async def test_failures_are_reported_and_the_rest_is_stored(
    bag, tmp_path, old, new, back_up, restore
):
    old.add_file("Candidate/1", "damaged.txt", b"one")
    old.add_file("Candidate/1", "a/b.txt", b"two")
    old.add_file("Candidate/404", "orphan.txt", b"three")
    await back_up()
    (bag / "data/Candidate/1/damaged.txt").write_bytes(b"eno")

    await restore("--report", tmp_path / "done.csv", code=1)
    assert vendor_files(new) == [("Candidate/1", "a_b.txt", b"two")]
    renamed, damaged, orphan = report_rows(tmp_path / "done.csv")
    assert (renamed["result"], damaged["result"], orphan["result"]) == (
        "stored",
        "failed",
        "failed",
    )
    assert renamed["id"].startswith("v1.")
    assert '"a_b.txt"' in renamed["detail"]
    assert "damaged" in damaged["detail"]
    assert (tmp_path / "done.csv").stat().st_mode & 0o777 == 0o600


async def test_nothing_is_sent_where_it_cannot_be_told_what_is_there(old, new, back_up, restore):
    old.add_file("Candidate/1", "cv.pdf", b"one")
    new.add_file("Candidate/1", "cv.pdf", b"one")
    await back_up()
    for operation in ("list", "download"):
        new.inject(Fault(status=403), on=operation, times=None)
        await restore(code=1)
        new.clear_faults()
    assert new.calls.count("upload") == 0


async def test_a_private_file_is_public_only_if_that_is_allowed(old, new, back_up, restore):
    old.add_file("Candidate/1", "passport.pdf", b"secret", isPrivate=True)
    await back_up()
    new.switches.entity_updates = "ignored"
    assert "--allow-public" in (await restore(code=1)).err
    assert vendor_files(new) == []
    assert "Dropped: private (1 file)." in (await restore("--allow-public")).out
    assert vendor_files(new) == vendor_files(old)


async def test_a_round_trip_on_4hse_with_empty_folders(
    start_gateway, empty_account, run, bag, tmp_path
):
    old, new = await empty_account("4hse"), await empty_account("4hse", PROJECT)
    old.add_file(f"{PROJECT}Docs/", "Idoneità.pdf", b"one")
    old.add_file(f"{PROJECT}docs/deep/", "a?.txt", b"two")
    old.add_parent(f"{PROJECT}empty/inside/")
    api = await start_gateway({"old": old, "new": new})
    await run(api, "export", "old", PROJECT, "--to", bag)
    for _ in range(2):
        await run(api, "import", "new", "--from", bag)
        assert (vendor_files(new), sorted(new.folders())) == (
            vendor_files(old),
            sorted(old.folders()),
        )
    await run(api, "export", "new", PROJECT, "--to", tmp_path / "again")
    assert bag_metadata(tmp_path / "again") == bag_metadata(bag)
    assert bag_files(tmp_path / "again") == bag_files(bag)


async def test_from_bullhorn_to_4hse_with_a_map(
    start_gateway, empty_account, run, bag, tmp_path, old
):
    old.add_file("Candidate/1", "cv.pdf", b"one", description="Final")
    old.add_file("Candidate/1", "cv.pdf", b"two")
    old.add_file("Candidate/2", "passport.pdf", b"secret", isPrivate=True)
    old.add_file("JobOrder/3", "job.pdf", b"job")
    safety = await empty_account("4hse", PROJECT)
    safety.add_file(f"{PROJECT}Ada/", "cv.pdf", b"own")
    api = await start_gateway({"old": old, "safety": safety})
    await run(api, "export", "old", "Candidate/*", "JobOrder/*", "--to", bag)
    move = ("import", "safety", "--from", bag, "--report", tmp_path / "done.csv")
    assert "--map" in (await run(api, *move, code=2)).err
    parents = tmp_path / "parents.csv"
    parents.write_text(f"From;To\ncandidate/1;{PROJECT}Ada\nCandidate/*;{PROJECT}others/\n")

    done = await run(api, *move, "--map", parents, code=1)
    assert "Dropped: description (1 file)." in done.out
    assert "passport.pdf: It is private" in done.err
    assert "--map has no row for JobOrder/3." in done.err
    done = await run(api, *move, "--map", parents, "--allow-public", code=1)
    assert "1 stored, 2 skipped, 1 failed" in done.out
    assert "Dropped: private (1 file)." in done.out
    files = vendor_files(safety)
    assert files[2:] == [
        (f"{PROJECT}Ada/", "cv.pdf", b"own"),
        (f"{PROJECT}others/2/", "passport.pdf", b"secret"),
    ]
    assert [name for _, name, _ in files[:2]] == ["cv (2).pdf", "cv (3).pdf"]
    assert {data for _, _, data in files[:2]} == {b"one", b"two"}


async def test_a_file_that_the_index_shows_late_is_not_doubled(
    start_gateway, empty_account, run, tmp_path
):
    safety = await empty_account("4hse", PROJECT)
    safety.add_file(PROJECT, "cv.pdf", b"own")
    safety.switches.index_lag = 3600
    (tmp_path / "cv.pdf").write_bytes(b"new")
    (tmp_path / "files.csv").write_text(f"path,parent\ncv.pdf,{PROJECT}\n")
    for name in ("first", "second"):  # the second gateway knows nothing of the first one's writes
        api = await start_gateway({name: safety})
        await run(api, "import", name, "--from", tmp_path / "files.csv", code=None)
        assert vendor_files(safety) == [
            (PROJECT, "cv (2).pdf", b"new"),
            (PROJECT, "cv.pdf", b"own"),
        ]


async def test_a_vendor_that_keeps_no_originals_is_refused(start_one, run, tmp_path):
    (tmp_path / "files.csv").write_text("path,parent\na.png,photo\n")
    done = await run(
        await start_one("hh"), "import", "hh", "--from", tmp_path / "files.csv", code=2
    )
    assert "keeps neither the names nor the bytes" in done.err
