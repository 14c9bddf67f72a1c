from tests.conformance.stage import INVALID, TOO_LARGE, image, shared_loop
from tests.support.client import ok, problem

pytestmark = shared_loop

FIELDS = {
    *("label", "max_size", "content_types", "max_name_length", "max_description_length"),
    *("categories", "quota"),
}


async def test_limits_tell_what_the_capabilities_promise(scratch):
    limits = ok(await scratch.limits())
    assert set(limits) == FIELDS
    assert 0 < limits["max_size"] <= 5 << 30
    assert bool(limits["max_name_length"]) == scratch.keeps_names
    assert bool(limits["categories"]) == ("category" in scratch.can.upload_fields)
    assert bool(limits["content_types"]) == bool(limits["quota"]) == scratch.can.checks_limits
    assert (limits["label"] is None) == bool(scratch.facts.fixed_parents)


async def test_the_longest_name_is_kept_and_a_longer_one_refused(scratch):
    longest = ok(await scratch.limits())["max_name_length"] or 255
    added = await scratch.add("я" * longest)
    assert (added["name"] == "я" * longest) == scratch.keeps_names
    await scratch.refuses(scratch.upload("я" * (longest + 1)), INVALID)


async def test_fields_are_held_to_their_lengths_on_upload_and_update(scratch):
    file, lengths = await scratch.add(), dict(scratch.can.max_lengths)
    if scratch.can.checks_limits:
        lengths["description"] = ok(await scratch.limits())["max_description_length"]
    elif "name" not in lengths:
        lengths["name"] = ok(await scratch.limits())["max_name_length"]
    for field, longest in lengths.items():
        too_long = {field: "x" * (longest + 1)}
        await scratch.refuses(scratch.upload(**too_long), INVALID)
        await scratch.refuses(scratch.patch(file, **too_long), INVALID)
        file = ok(await scratch.patch(file, **{field: "x" * longest}))
        assert file[field] == "x" * longest


async def test_the_vendors_size_limit_stops_a_file(scratch):
    scratch.simulator.switches.max_size = 1000
    if scratch.can.checks_limits:
        assert ok(await scratch.limits())["max_size"] == 1000
        await scratch.refuses(scratch.upload(data=image(40)), TOO_LARGE)
    else:
        refusal = (await scratch.upload(data=image(40))).json()
        assert refusal["code"] in ("too_large", "vendor_rejected")
        assert refusal["vendor"]["message"]
    assert scratch.stored() == []


async def test_a_full_parent_takes_no_file_until_there_is_room(scratch):
    scratch.plant_many(20)
    quota = ok(await scratch.limits())["quota"]
    if scratch.can.checks_limits:
        assert quota == {"max": 20, "used": 20}
        uploads = scratch.simulator.count("upload")
        problem(await scratch.upload(), 409, "quota_exceeded")
        assert scratch.simulator.count("upload") == uploads
    # The gateway does not see this, so it must not refuse on the count that it has cached.
    scratch.simulator.remove_file(scratch.simulator.files(scratch.parent)[0])
    await scratch.add()
    assert len(scratch.stored()) == 20
