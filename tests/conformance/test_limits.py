from tests.conformance.stage import INVALID, TOO_LARGE, image, shared_loop
from tests.support.client import ok, problem

pytestmark = shared_loop

FIELDS = {
    *("label", "max_size", "content_types", "max_name_length", "max_description_length"),
    *("categories", "quota"),
}


async def test_limits_tell_what_the_capabilities_promise(place):
    limits = ok(await place.limits())
    assert set(limits) == FIELDS
    assert 0 < limits["max_size"] <= 5 << 30
    assert bool(limits["max_name_length"]) == place.keeps_names
    assert bool(limits["categories"]) == ("category" in place.can.upload_fields)
    assert bool(limits["content_types"]) == bool(limits["quota"]) == place.can.checks_limits
    assert (limits["label"] is None) == bool(place.facts.fixed_parents)


async def test_the_longest_name_is_kept_and_a_longer_one_refused(place):
    longest = ok(await place.limits())["max_name_length"] or 255
    added = await place.add("я" * longest)
    assert (added["name"] == "я" * longest) == place.keeps_names
    await place.refuses(place.upload("я" * (longest + 1)), INVALID)


async def test_fields_are_held_to_their_lengths_on_upload_and_update(place):
    file, lengths = await place.add(), dict(place.can.max_lengths)
    if place.can.checks_limits:
        lengths["description"] = ok(await place.limits())["max_description_length"]
    elif "name" not in lengths:
        lengths["name"] = ok(await place.limits())["max_name_length"]
    for field, longest in lengths.items():
        too_long = {field: "x" * (longest + 1)}
        await place.refuses(place.upload(**too_long), INVALID)
        await place.refuses(place.patch(file, **too_long), INVALID)
        file = ok(await place.patch(file, **{field: "x" * longest}))
        assert file[field] == "x" * longest


async def test_the_vendors_size_limit_stops_a_file(place):
    place.simulator.switches.max_size = 1000
    if place.can.checks_limits:
        assert ok(await place.limits())["max_size"] == 1000
        await place.refuses(place.upload(data=image(40)), TOO_LARGE)
    else:
        refusal = (await place.upload(data=image(40))).json()
        assert refusal["code"] in ("too_large", "vendor_rejected")
        assert refusal["vendor"]["message"]
    assert place.stored() == []


async def test_a_full_parent_takes_no_file_until_there_is_room(place):
    place.plant_many(20)
    quota = ok(await place.limits())["quota"]
    if place.can.checks_limits:
        assert quota == {"max": 20, "used": 20}
        uploads = place.simulator.count("upload")
        problem(await place.upload(), 409, "quota_exceeded")
        assert place.simulator.count("upload") == uploads
    # The gateway does not see this, so it must not refuse on the count that it has cached.
    place.simulator.remove_file(place.simulator.files(place.parent)[0])
    await place.add()
    assert len(place.stored()) == 20
