"""Downloads from a failing vendor: the right bytes, a problem reply, or a visible break."""

import asyncio

from gateway.sandbox import Fault
from gateway.sandbox.base.blobs import Blob
from tests.faults.accounts import (
    ALL,
    BASE64,
    BULLHORN,
    DATA,
    FOURHSE,
    OTHER_DATA,
    RAW,
    SHORT_TIMEOUT,
    gives,
    image,
    on,
    same,
)
from tests.support.client import problem
from tests.support.waiting import eventually

CUT = 40_000
SIZE = len(DATA)
CUTS = (
    Fault(cut_after=CUT),
    Fault(cut_after=CUT, cut_cleanly=True),
    Fault(cut_after=CUT, cut_cleanly=True, framing="chunked"),
    Fault(cut_after=CUT, cut_cleanly=True, gzip=True),
    Fault(cut_after=CUT, cut_cleanly=True, gzip=True, framing="close"),
)
# On the wire, these look just like the end of the file.
SILENT_CUTS = (
    Fault(cut_after=CUT, framing="close"),
    Fault(cut_after=CUT, cut_cleanly=True, framing="close"),
    Fault(cut_after=0, cut_cleanly=True, framing="close"),
    Fault(cut_after=0, cut_cleanly=True, framing="close", gzip=True),
)
RANGES = {"500-1499": DATA[500:1500], "99000-": DATA[99000:], "-10": DATA[-10:]}


def allow_ranges(account, *, etag):
    account.sim.switches.honour_range = True
    account.sim.switches.send_etag = etag


async def change_during_cut(account, data):
    release = asyncio.Event()
    cut = account.fail_downloads(Fault(cut_after=CUT, cut_cleanly=True, hold=release))
    await eventually(cut.reached.is_set)
    account.sim.files()[0].blob = Blob.of(account.sim.directory, data)
    release.set()


def partial(content_range, body, status=206):
    return Fault(status=status, headers={"Content-Range": content_range}, body=body)


@on(
    ALL,
    Fault(status=500),
    Fault(reset=True),
    Fault(status=429, headers={"Retry-After": "0"}),
    Fault(status=401),
    Fault(html=True),
    Fault(cut_after=0),
)
async def test_a_download_outlasts_a_failure_before_its_first_byte(account, fault):
    file = await account.existing()
    account.fail_downloads(fault)
    gives(await account.download(file), DATA)


@on(
    ALL,
    Fault(status=500),
    Fault(reset=True),
    Fault(html=True),
    Fault(status=200, body={"errorMessage": "Try later."}),
    Fault(status=202, body="Queued"),
    Fault(status=204),
    Fault(status=304),
    Fault(cut_after=0),
    partial(f"bytes 0-999/{SIZE}", DATA[:1000]),
    partial(f"bytes 0-999/{SIZE}", DATA[:1000], status=200),
)
async def test_what_is_not_the_file_is_never_served_as_the_file(account, fault):
    file = await account.existing()
    account.fail_downloads(fault, times=None)
    problem(await account.download(file), 502, "vendor_error")
    assert account.sim.count(account.mode.download) <= 4


@on(ALL, Fault(hang=True), Fault(stall_after=0), timeout=SHORT_TIMEOUT)
async def test_a_download_that_never_starts_is_a_504_after_two_tries(account, fault):
    file = await account.existing()
    account.fail_downloads(fault, times=None)
    problem(await account.download(file), 504, "vendor_timeout")
    assert account.sim.count(account.mode.download) == 2
    await account.released()


@on(ALL, None, "chunked", "close")
async def test_a_compressed_download_has_the_files_bytes_and_not_the_packed_length(
    account, framing
):
    data = image(1000) + bytes(2_000_000)
    file = await account.existing(data)
    account.fail_downloads(Fault(gzip=True, framing=framing), times=None)
    gives(await account.download(file), data)
    gives(await account.download(file, "900-1099"), data[900:1100], 206)


@on(ALL, *CUTS, *SILENT_CUTS)
async def test_a_cut_download_goes_on_to_the_right_bytes(account, fault):
    file = await account.existing()
    account.fail_downloads(fault, times=1 if fault in SILENT_CUTS else 2)
    gives(await account.download(file), DATA)


@on(ALL, timeout=SHORT_TIMEOUT)
async def test_a_stalled_download_goes_on_to_the_right_bytes(account):
    file = await account.existing()
    account.fail_downloads(Fault(stall_after=CUT))
    gives(await account.download(file), DATA)
    await account.released()


@on(ALL, *CUTS)
async def test_a_download_that_is_always_cut_never_looks_whole(account, fault):
    file = await account.existing()
    account.fail_downloads(fault, times=None)
    assert same(DATA[: len(received := await account.broken_download(file))], received)
    assert account.sim.count(account.mode.download) <= 4


@on((BULLHORN, BASE64, FOURHSE))
async def test_a_lasting_silent_cut_shows_where_the_size_is_known(account):
    file = await account.existing()
    account.fail_downloads(SILENT_CUTS[1], times=None)
    await account.broken_download(file)


@on((BASE64,))
async def test_truncated_base64_in_a_well_formed_reply_never_looks_whole(account):
    file = await account.existing()
    account.fail_downloads(Fault(truncate_json=True), times=None)
    await account.broken_download(file)
    problem(await account.download(file, "0-9"), 502, "vendor_error")


@on(RAW, True, False)
async def test_only_a_strong_etag_lets_a_download_resume_at_its_offset(account, etag):
    allow_ranges(account, etag=etag)
    file = await account.existing()
    account.fail_downloads(Fault(cut_after=CUT, cut_cleanly=True))
    gives(await account.download(file), DATA)
    _, resumed = account.calls(account.mode.download)
    if etag:
        assert resumed.headers["Range"].startswith("bytes=")
        assert SIZE - CUT <= resumed.sent < SIZE
    else:
        assert resumed.sent == SIZE


@on(RAW, (True, True), (True, False), (False, True), (False, False))
async def test_a_cut_range_goes_on_to_the_right_bytes(account, case):
    account.sim.switches.honour_range, account.sim.switches.send_etag = case
    file = await account.existing()
    account.fail_downloads(Fault(cut_after=CUT, cut_cleanly=True), times=2)
    gives(await account.download(file, "1000-89999"), DATA[1000:90000], 206)


@on(ALL, (True, OTHER_DATA), (False, OTHER_DATA), (False, DATA[:100]))
async def test_two_versions_of_a_file_are_never_joined(account, case):
    etag, new_data = case
    allow_ranges(account, etag=etag)
    file = await account.existing()
    _, received = await asyncio.gather(
        change_during_cut(account, new_data), account.broken_download(file)
    )
    assert same(DATA[: len(received)], received)


@on(RAW)
async def test_a_weak_etag_proves_nothing(account):
    allow_ranges(account, etag=False)
    file = await account.existing()
    weak = {"ETag": 'W/"1"'}
    account.fail_downloads(Fault(cut_after=CUT, cut_cleanly=True, headers=weak))
    account.fail_downloads(Fault(status=200, body=OTHER_DATA, headers=weak))
    await account.broken_download(file)


@on(ALL, Fault(html=True), Fault(status=404), Fault(status=500))
async def test_a_failure_on_resuming_breaks_the_download_off(account, fault):
    file = await account.existing()
    account.fail_downloads(Fault(cut_after=CUT, cut_cleanly=True))
    account.fail_downloads(fault, times=None)
    assert same(DATA[: len(received := await account.broken_download(file))], received)


@on(ALL, None, "chunked", "close")
async def test_a_range_that_the_vendor_ignores_still_gives_its_own_bytes(account, framing):
    file = await account.existing()
    account.fail_downloads(Fault(framing=framing), times=None)
    for byte_range, expected in RANGES.items():
        reply = await account.download(file, byte_range)
        gives(reply, expected, 206)
        assert reply.headers["content-range"].endswith(f"/{SIZE}")
    problem(await account.download(file, f"{SIZE}-"), 416, "range_not_satisfiable")


@on(
    RAW,
    partial(f"bytes 0-999/{SIZE}", DATA[:1000]),
    partial(f"bytes 600-1599/{SIZE}", DATA[600:1600]),
    partial(f"bytes 400-1999/{SIZE}", DATA[400:2000]),
    partial(f"bytes 500-1499/{SIZE}", DATA),
    partial(f"bytes 500-1499/{SIZE}", DATA[500:1500], status=200),
    partial(f"bytes 500-1499/{SIZE}", DATA, status=200),
    partial("bytes 500-1499/*", DATA[500:1500]),
    partial("bytes 500-1499/1000", DATA[500:1500]),
    Fault(status=206, body=DATA[:1000]),
    Fault(status=416),
)
async def test_a_range_that_the_vendor_gets_wrong_still_gives_its_own_bytes(account, fault):
    file = await account.existing()
    account.fail_downloads(fault)
    reply = await account.download(file, "500-1499")
    gives(reply, DATA[500:1500], 206)
    assert reply.headers["content-range"] == f"bytes 500-1499/{SIZE}"
