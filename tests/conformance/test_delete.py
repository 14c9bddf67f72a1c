import pytest

from tests.conformance.stage import NOT_FOUND, ids, image, shared_loop
from tests.support.client import ok, problem

pytestmark = shared_loop


@pytest.mark.parametrize("query", [{}, {"force": True, "recursive": True}], ids=["plain", "forced"])
async def test_a_delete_removes_that_file_alone(scratch, query):
    data = image()
    doomed, kept = await scratch.add("scan"), await scratch.add("scan.png", data)
    assert ok(await scratch.delete(doomed, **query), 204) is None
    assert scratch.stored() == [data]
    assert ids(await scratch.items()) == [kept["id"]]


async def test_a_deleted_file_is_gone_for_every_operation(scratch):
    file = await scratch.add()
    ok(await scratch.delete(file), 204)
    for request in (
        scratch.get,
        scratch.download,
        scratch.delete,
        scratch.share,
        scratch.copy_here,
    ):
        problem(await request(file), *NOT_FOUND)
    assert (await scratch.download(file, method="HEAD")).status_code == 404


async def test_a_linked_file_goes_with_its_links(scratch):
    file, target = await scratch.add(), scratch.new_link_target()
    if not await scratch.does(scratch.can.links, scratch.link(file, target), 204):
        return
    if scratch.facts.links_block_delete:
        for query in ({}, {"force": False}):
            refusal = problem(await scratch.delete(file, **query), 409, "has_links")
            assert target in str(refusal["vendor"]["preview"])
        assert ids(await scratch.linked(target)) == [file["id"]]
    ok(await scratch.delete(file, force=scratch.facts.links_block_delete), 204)
    assert (scratch.stored(), await scratch.linked(target)) == ([], [])
