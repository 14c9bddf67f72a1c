import pytest

from tests.conformance.stage import FORBIDDEN, as_client, shared_loop

pytestmark = shared_loop


def find(place, headers=None, **query):
    query["type"] = place.parent.split("/")[0]
    return place.api.get(f"{place.url}/parents", params=query, headers=headers)


@pytest.mark.parametrize(
    ("name", "field"), [("email", "email"), ("external_id", "externalID"), ("name", "name")]
)
async def test_a_parent_is_found_by_each_declared_filter(place, name, field):
    value = f"{place.parent.replace('/', '.')}@example.com"
    if name not in place.can.parent_filters:
        await place.refuses(find(place, **{name: value}))
        return
    assert (await find(place, **{name: value})).json() == {"items": [], "next_cursor": None}
    place.simulator.add_parent(place.parent, **{field: value})
    [found] = (await find(place, **{name: value})).json()["items"]  # so the miss was not cached
    assert found["parent"] == place.parent


async def test_finding_a_parent_needs_read(place):
    await place.refuses(find(place, as_client("writer"), name="a"), FORBIDDEN)
