from tests.conformance.stage import image, shared_loop
from tests.support.client import ok

pytestmark = shared_loop


async def test_an_upload_is_private_or_refused(place):
    data, can = image(), "private" in place.can.upload_fields
    if added := await place.does(can, place.upload("a.png", data, private=True), 201):
        assert added["private"] is True
        assert await place.items() == [added]
        assert await place.api.content(added) == data
    assert place.stored() == [data] * can


async def test_an_upload_that_asks_not_to_be_private_is_stored(place):
    assert not (await place.add(private=False))["private"]


async def test_a_patch_sets_and_clears_it_or_is_refused(place):
    file = ok(await place.get(await place.add()))
    for private in (True, False):
        request = place.patch(file, private=private)
        if changed := await place.does("private" in place.can.update_fields, request):
            assert changed["private"] is private
            assert await place.items() == [changed]
