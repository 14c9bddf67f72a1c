import pytest

from tests.conformance.stage import FORBIDDEN, as_client, shared_loop

pytestmark = shared_loop


def find(scratch, headers=None, **query):
    query["type"] = scratch.parent.split("/")[0]
    return scratch.api.get(f"{scratch.url}/parents", params=query, headers=headers)


@pytest.mark.parametrize(
    ("name", "field"), [("email", "email"), ("external_id", "externalID"), ("name", "name")]
)
async def test_a_parent_is_found_by_each_declared_filter(scratch, name, field):
    value = f"{scratch.parent.replace('/', '.')}@example.com"
    if name not in scratch.can.parent_filters:
        await scratch.refuses(find(scratch, **{name: value}))
        return
    assert (await find(scratch, **{name: value})).json() == {"items": [], "next_cursor": None}
    scratch.simulator.add_parent(scratch.parent, **{field: value})
    [found] = (await find(scratch, **{name: value})).json()["items"]  # so the miss was not cached
    assert found["parent"] == scratch.parent


async def test_finding_a_parent_needs_read(scratch):
    await scratch.refuses(find(scratch, as_client("writer"), name="a"), FORBIDDEN)
