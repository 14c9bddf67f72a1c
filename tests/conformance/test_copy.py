import pytest
import pytest_asyncio

from gateway.sandbox import SIMULATORS, Fault
from gateway.sandbox.samples import sample_pdf
from tests.conformance.stage import (
    FORBIDDEN,
    INVALID,
    NOT_FOUND,
    TOO_LARGE,
    WRONG_TYPE,
    as_client,
    ids,
    image,
    shared_loop,
)
from tests.support.client import ok, path_of, problem

pytestmark = shared_loop

METADATA = {"description": "Описание", "category": "Resume", "external_id": "ref-1"}


@pytest_asyncio.fixture(loop_scope="module", params=[f"to-{vendor}" for vendor in SIMULATORS])
async def target(request, stage, scratch):
    """With `scratch` as the source, this makes every pair of vendors."""
    target = await stage.scratch(request.param.removeprefix("to-"))
    if target.parent == scratch.parent:
        scratch.parent = await scratch.new_parent()
    return target


async def test_a_copy_has_the_bytes_and_says_which_metadata_it_lacks(scratch, target):
    data = image(320)
    fields = {name: value for name, value in METADATA.items() if name in scratch.can.upload_fields}
    if scratch.parent in scratch.facts.bare_parents:
        fields = {}
    source = await scratch.add("Скан #1.png", data, **fields)
    reply = await target.copy_here(source)
    copy = ok(reply, 201)
    assert reply.headers["location"] == path_of(copy)
    assert scratch.stored() == target.stored() == [data]
    [listed] = await target.items()
    assert listed["id"] == copy["id"]
    given = fields | ({"name": source["name"]} if scratch.keeps_names else {})
    held = {name: value for name, value in given.items() if name in target.can.upload_fields}
    assert held.items() <= listed.items()
    assert sorted(copy["dropped_fields"]) == sorted(given.keys() - held.keys())
    if target.keeps_names:
        assert (listed["name"][-4:], listed["content_type"]) == (".png", "image/png")


async def test_a_name_that_the_target_cannot_store_must_be_replaced(scratch, target):
    source = await scratch.planted("tab\there.png")
    if scratch.keeps_names and target.keeps_names:
        assert (
            "Give the copy a `name`" in problem(await target.copy_here(source), *INVALID)["detail"]
        )
    else:
        ok(await target.copy_here(source), 201)
    copy = ok(await target.copy_here(source, name="new.png"), 201)
    assert (copy["name"] == "new.png") == target.keeps_names
    assert ("name" in copy["dropped_fields"]) != target.keeps_names


async def test_the_targets_limits_are_checked_before_the_source_is_opened(scratch, target):
    target.simulator.switches.max_size = 3000
    files = {TOO_LARGE: ("large.png", image(40)), WRONG_TYPE: ("cv.pdf", sample_pdf("CV"))}
    for outcome, (name, data) in files.items():
        source = await scratch.planted(name, data)
        for simulator in (scratch.simulator, target.simulator):
            simulator.calls.clear()
        reply = await target.copy_here(source)
        if target.can.checks_limits:
            problem(reply, *outcome)
            assert target.simulator.count("upload") == 0
            # Only a source that tells neither size nor type has to be opened.
            assert scratch.simulator.count(scratch.facts.download_call) == (source["size"] is None)
        else:
            assert reply.is_success == (outcome == WRONG_TYPE)
        assert (data in target.stored()) == reply.is_success


async def test_a_source_that_breaks_off_leaves_nothing_at_the_target(scratch, target):
    source = await scratch.planted("scan.png", image(320))
    scratch.simulator.inject(Fault(cut_after=100_000), on=scratch.facts.download_call, times=None)
    problem(await target.copy_here(source), 502, "vendor_error")
    assert target.stored() == []


async def test_a_copy_needs_read_on_the_source_and_write_on_the_target(scratch, target):
    source = await scratch.add()
    clients = ["reader", "writer"]
    if scratch.connection != target.connection:
        clients += [f"only-{scratch.connection}", f"only-{target.connection}"]
    for client in clients:
        await target.refuses(target.copy_here(source, as_client(client)), FORBIDDEN)
    ok(await target.copy_here(source, as_client("no-delete")), 201)


async def test_a_repeated_copy_with_one_key_makes_one_file(scratch, target):
    source = await scratch.add()
    key = {"Idempotency-Key": source["id"]}
    first, again = [ok(await target.copy_here(source, key), 201) for _ in range(2)]
    assert first == again
    assert ids(await target.items()) == [first["id"]]


async def test_a_description_that_the_parent_cannot_hold_is_dropped(stage, scratch):
    description = "long " * 100
    for vendor in SIMULATORS:
        holder = await stage.scratch(vendor)
        if "description" in holder.can.upload_fields and not holder.can.checks_limits:
            source = await holder.add(description=description)
    copy = ok(await scratch.copy_here(source), 201)
    longest = ok(await scratch.limits())["max_description_length"] or len(description)
    fits = "description" in scratch.can.upload_fields and len(description) <= longest
    assert copy["description"] == (description if fits else None)
    assert ("description" in copy["dropped_fields"]) != fits


async def test_a_copy_onto_itself_never_harms_the_file(scratch):
    data = image()
    request = scratch.copy_here(await scratch.add("scan.png", data), on_conflict="replace")
    if scratch.can.unique_names:
        problem(await request, *INVALID)
    else:
        ok(await request, 201)
    assert scratch.stored() == [data] * (1 if scratch.can.unique_names else 2)


@pytest.mark.parametrize(
    ("destination", "outcome"),
    [
        ({"connection": "nowhere"}, NOT_FOUND),
        ({"parent": "../x"}, INVALID),
        ({"name": ".."}, INVALID),
        ({"on_conflict": "merge"}, INVALID),
        ({"description": "not a field of a copy"}, INVALID),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
async def test_a_bad_destination_is_refused(scratch, destination, outcome):
    await scratch.refuses(scratch.copy_here(await scratch.add(), **destination), outcome)
