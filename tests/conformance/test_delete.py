import pytest

from tests.conformance.stage import NOT_FOUND, ids, image, shared_loop
from tests.support.client import ok, problem

pytestmark = shared_loop


@pytest.mark.parametrize("query", [{}, {"force": True, "recursive": True}], ids=["plain", "forced"])
async def test_a_delete_removes_that_file_alone(place, query):
    data = image()
    doomed, kept = await place.add("scan"), await place.add("scan.png", data)
    assert ok(await place.delete(doomed, **query), 204) is None
    assert place.stored() == [data]
    assert ids(await place.items()) == [kept["id"]]


async def test_a_deleted_file_is_gone_for_every_operation(place):
    file = await place.add()
    ok(await place.delete(file), 204)
    for request in (place.get, place.download, place.delete, place.share, place.copy_here):
        problem(await request(file), *NOT_FOUND)
    assert (await place.download(file, method="HEAD")).status_code == 404


async def test_a_linked_file_goes_with_its_links(place):
    file, target = await place.add(), place.new_link_target()
    if not await place.does(place.can.links, place.link(file, target), 204):
        return
    if place.facts.links_block_delete:
        for query in ({}, {"force": False}):
            refusal = problem(await place.delete(file, **query), 409, "has_links")
            assert target in str(refusal["vendor"]["preview"])
        assert ids(await place.linked(target)) == [file["id"]]
    ok(await place.delete(file, force=place.facts.links_block_delete), 204)
    assert (place.stored(), await place.linked(target)) == ([], [])
