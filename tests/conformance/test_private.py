from tests.conformance.stage import image, shared_loop
from tests.support.client import ok

pytestmark = shared_loop


async def test_an_upload_is_private_or_refused(scratch):
    data, can = image(), "private" in scratch.can.upload_fields
    if added := await scratch.does(can, scratch.upload("a.png", data, private=True), 201):
        assert added["private"] is True
        assert await scratch.items() == [added]
        assert await scratch.api.content(added) == data
    assert scratch.stored() == [data] * can


async def test_an_upload_that_asks_not_to_be_private_is_stored(scratch):
    assert not (await scratch.add(private=False))["private"]


async def test_a_patch_sets_and_clears_it_or_is_refused(scratch):
    file = ok(await scratch.get(await scratch.add()))
    for private in (True, False):
        request = scratch.patch(file, private=private)
        if changed := await scratch.does("private" in scratch.can.update_fields, request):
            assert changed["private"] is private
            assert await scratch.items() == [changed]
