"""A repeat finds the file whose reply was lost, and no other, for every upload method."""

from functools import partial

import pytest

from adapters.ids import Ref
from gateway.sandbox import Fault
from gateway.sandbox.samples import sample_png
from tests.events.support import polls, reader_at_end, summary, watching
from tests.support.client import ok, problem
from tests.support.steps import PARENTS, until_status
from tests.uploads.support import DATA, NAME, begin, make_url, resume, send

SIGNING = {"signing_key": "s" * 32}


async def lose_the_reply(api, url, simulator):
    simulator.inject(Fault(status=500, when="after_applying"), on="upload")
    problem(await send(api, url), 502, "outcome_unknown")


def copies(simulator):
    return [file.name for file in simulator.files() if file.read() == DATA]


async def test_a_renamed_upload_is_found_after_its_first_name_is_freed(start_one, fourhse):
    api = await start_one("4hse", **SIGNING)
    url = await make_url(api, "4hse", on_conflict="rename")
    first = fourhse.add_file(PARENTS["4hse"], NAME, b"%PDF of someone else")
    await lose_the_reply(api, url, fourhse)
    fourhse.remove_file(first)
    assert ok(await send(api, url), 201)["name"] == "new (2).pdf"
    assert copies(fourhse) == ["new (2).pdf"]


async def test_a_file_is_found_with_another_size_and_a_trimmed_description(start_one, bullhorn):
    api = await start_one("bullhorn", **SIGNING)
    bullhorn.switches.file_size_offset = 16
    url = await make_url(api, description="From the portal\n")
    await lose_the_reply(api, url, bullhorn)
    bullhorn.files(PARENTS["bullhorn"])[-1].fields["description"] = "From the portal"
    ok(await send(api, url), 201)
    assert copies(bullhorn) == [NAME]


async def by_key(api, vendor, data=DATA, **terms):
    headers = {"Idempotency-Key": "k"}
    return partial(api.upload, vendor, PARENTS[vendor], NAME, data, headers, **terms)


async def by_url(api, vendor, data=DATA, **terms):
    return partial(send, api, await make_url(api, vendor, **terms), data)


async def by_tus(api, vendor, data=DATA, **terms):
    return partial(resume, api, await begin(api, len(data), vendor, **terms), data)


def id_in(reply):
    assert reply.is_success, reply.text
    return reply.headers.get("attachment-id") or reply.json()["id"]


each_upload_method = pytest.mark.parametrize("upload_method", [by_key, by_url, by_tus])
moments = pytest.mark.parametrize("when", ["after_applying", "after_body"])


@pytest.fixture
def start(start_one, tmp_path):
    return partial(start_one, **SIGNING, upload_dir=str(tmp_path / "uploads"), events={})


@each_upload_method
@moments
@pytest.mark.parametrize("vendor", ["bullhorn", "4hse"])
async def test_an_older_equal_file_is_not_the_result(start, vendors, vendor, upload_method, when):
    api, simulator = await start(vendor), vendors[vendor]
    older = await api.add(vendor, PARENTS[vendor], NAME, DATA)
    feed = await reader_at_end(api, vendor)
    attempt = await upload_method(api, vendor, on_conflict="rename")
    simulator.inject(Fault(status=500, when=when), on="upload")
    problem(await attempt(), 502, "outcome_unknown")
    new = id_in(await attempt())
    assert new != older["id"]
    assert len(copies(simulator)) == 2
    [event] = await feed.rest()
    assert (event["type"], event["data"]["attachment_id"]) == ("attachment.created", new)


@each_upload_method
@moments
async def test_an_equal_file_added_at_the_vendor_is_not_the_result(
    start, bullhorn, upload_method, when
):
    api = await start("bullhorn")
    older = bullhorn.add_file(PARENTS["bullhorn"], NAME, DATA)
    if upload_method is by_key and when == "after_body":  # here only its date can rule it out
        older.fields["dateAdded"] -= 3600 * 1000
    attempt = await upload_method(api, "bullhorn")
    bullhorn.inject(Fault(status=500, when=when), on="upload")
    problem(await attempt(), 502, "outcome_unknown")
    assert Ref.from_id(id_in(await attempt())).key != older.vendor_id
    assert len(copies(bullhorn)) == 2


async def test_a_vendors_slow_clock_does_not_double_the_file(start, bullhorn):
    attempt = await by_key(await start("bullhorn"), "bullhorn")
    bullhorn.inject(Fault(status=500, when="after_applying"), on="upload")
    problem(await attempt(), 502, "outcome_unknown")
    bullhorn.files(PARENTS["bullhorn"])[-1].fields["dateAdded"] -= 300 * 1000
    ok(await attempt(), 201)
    assert copies(bullhorn) == [NAME]


@each_upload_method
async def test_a_replaced_file_is_announced_as_updated(start, fourhse, upload_method):
    api = await start("4hse")
    fourhse.add_file(PARENTS["4hse"], NAME, b"%PDF the old one")
    feed = await reader_at_end(api, "4hse")
    attempt = await upload_method(api, "4hse", on_conflict="replace")
    fourhse.inject(Fault(reset=True, when="after_applying"), on="upload")
    problem(await attempt(), 502, "outcome_unknown")
    id_in(await attempt())
    assert summary(await feed.rest()) == [("updated", NAME)]


async def test_a_file_that_the_watch_has_found_is_not_announced_again(start, bullhorn):
    api = await start("bullhorn", watching(PARENTS["bullhorn"]))
    await polls(api)
    feed, attempt = await reader_at_end(api, "bullhorn"), await by_key(api, "bullhorn")
    bullhorn.inject(Fault(reset=True, when="after_applying"), on="upload")
    problem(await attempt(), 502, "outcome_unknown")
    assert summary(await feed.take(1)) == [("created", NAME)]
    ok(await attempt(), 201)
    assert await feed.rest() == []


async def test_a_replace_that_the_watch_has_found_is_not_announced_again(start, fourhse):
    fourhse.add_file(PARENTS["4hse"], NAME, b"%PDF the old one")
    api = await start("4hse", watching(PARENTS["4hse"]))
    await polls(api)
    feed = await reader_at_end(api, "4hse")
    attempt = await by_key(api, "4hse", on_conflict="replace")
    fourhse.inject(Fault(reset=True, when="after_applying"), on="upload")
    problem(await attempt(), 502, "outcome_unknown")
    assert summary(await feed.take(1)) == [("updated", NAME)]
    id_in(await attempt())
    assert await feed.rest() == []


async def test_a_file_is_sent_again_only_once_it_cannot_still_arrive(start, bullhorn):
    attempt = await by_key(await start("bullhorn", {"timeout": 0.5}), "bullhorn")
    bullhorn.inject(Fault(reset=True, when="after_body"), on="upload")
    problem(await attempt(), 502, "outcome_unknown")
    early = await attempt()
    problem(early, 502, "outcome_unknown")
    assert (early.headers["retry-after"], bullhorn.count("upload")) == ("1", 1)
    await until_status(201, attempt)
    assert copies(bullhorn) == [NAME]


@pytest.mark.parametrize(("when", "status"), [("after_applying", 502), ("after_body", 201)])
async def test_an_image_that_cannot_be_recognised_is_not_doubled(start, hh, when, status):
    attempt, before = await by_key(await start("hh"), "hh", sample_png()), len(hh.files())
    hh.inject(Fault(status=500, when=when), on="upload")
    problem(await attempt(), 502, "outcome_unknown")
    ok(await attempt(), status)
    assert len(hh.files()) == before + 1
