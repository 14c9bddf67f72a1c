import pytest

from tests.conformance.stage import INVALID, NOT_FOUND, TAKEN, ids, image, names, shared_loop
from tests.support.client import ok, problem

pytestmark = shared_loop

OPTIONAL = {"description": "Old text", "category": "Resume", "external_id": "old-1"}
KEPT = ("name", "parent", "content_type", "size", "created_at", *OPTIONAL)


async def described_file(place, data):
    fields = {name: value for name, value in OPTIONAL.items() if name in place.can.upload_fields}
    return ok(await place.get(await place.add("old.png", data, **fields)))


def essentials(attachment):
    return {name: attachment[name] for name in KEPT}


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("name", 'Новое + "имя" %46 #1.png'),
        ("name", "no extension"),
        ("description", "Два\nряда & 🦺"),
        ("category", "Contract"),
        ("external_id", "new&2"),
        *((field, None) for field in OPTIONAL),
    ],
)
async def test_one_field_changes_and_all_else_is_kept(place, field, value):
    data = image()
    before = await described_file(place, data)
    request = place.patch(before, **{field: value})
    if after := await place.does(field in place.can.update_fields, request):
        assert essentials(after) == essentials(before) | {field: value}
        assert await place.items() == [after]
        assert await place.api.content(after) == data
    assert place.stored() == [data]


async def test_all_fields_change_at_once(place):
    wanted = {"name": "new.png", "parent": await place.new_parent(), "private": True} | OPTIONAL
    changes = {field: wanted[field] for field in place.can.update_fields}
    after = ok(await place.patch(await place.add(), **changes))
    assert changes.items() <= ok(await place.get(after)).items()


async def test_one_unsupported_field_refuses_the_whole_change(place):
    before = await described_file(place, image())
    await place.refuses(place.patch(before, name="new.png", description="New", parent=place.parent))
    assert await place.items() == [before]


async def test_a_change_to_the_present_values_is_harmless(place):
    before = await described_file(place, image())
    same = {field: before[field] for field in place.can.update_fields}
    assert ok(await place.patch(before, **same)) == before


async def test_a_rename_keeps_the_id_unless_ids_are_paths(place):
    before = await place.add()
    if after := await place.does(place.keeps_names, place.patch(before, name="new.png")):
        assert (after["id"] != before["id"]) == place.can.unique_names
        assert (await place.get(before)).status_code == (404 if place.can.unique_names else 200)


async def test_a_move_leaves_one_file_in_the_new_parent(place):
    data, other = image(), await place.new_parent()
    before = await place.add("scan.png", data)
    request = place.patch(before, parent=place.facts.respell(other))
    if after := await place.does("parent" in place.can.update_fields, request):
        assert after["parent"] == other
        assert (place.stored(), place.stored(other)) == ([], [data])
        assert ids(await place.items(other)) == [after["id"]]


async def test_a_rename_never_overwrites_another_file(place):
    contents = [image(), image()]
    await place.add("taken.png", contents[0])
    request = place.patch(await place.add("other.png", contents[1]), name="taken.png")
    if place.can.unique_names:
        problem(await request, *TAKEN)
    elif await place.does(place.keeps_names, request):
        assert names(await place.items()) == ["taken.png"] * 2
    assert place.stored() == contents


async def test_a_deleted_file_cannot_be_changed(place):
    file = await place.add()
    ok(await place.delete(file), 204)
    problem(await place.patch(file, **{place.can.update_fields[0]: "new"}), *NOT_FOUND)
    assert place.stored() == []


async def test_a_malformed_change_is_refused(place):
    file = await place.add()
    for changes in ({}, {"name": None}, {"parent": None}, {"description": 7}, {"size": 1}):
        await place.refuses(place.patch(file, **changes), INVALID)
