import pytest

from tests.conformance.stage import INVALID, NOT_FOUND, TAKEN, ids, image, names, shared_loop
from tests.support.client import ok, problem

pytestmark = shared_loop

OPTIONAL = {"description": "Old text", "category": "Resume", "external_id": "old-1"}
KEPT = ("name", "parent", "content_type", "size", "created_at", *OPTIONAL)


async def described_file(scratch, data):
    fields = {name: value for name, value in OPTIONAL.items() if name in scratch.can.upload_fields}
    return ok(await scratch.get(await scratch.add("old.png", data, **fields)))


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
async def test_one_field_changes_and_all_else_is_kept(scratch, field, value):
    data = image()
    before = await described_file(scratch, data)
    request = scratch.patch(before, **{field: value})
    if after := await scratch.does(field in scratch.can.update_fields, request):
        assert essentials(after) == essentials(before) | {field: value}
        assert await scratch.items() == [after]
        assert await scratch.api.content(after) == data
    assert scratch.stored() == [data]


async def test_all_fields_change_at_once(scratch):
    wanted = {"name": "new.png", "parent": await scratch.new_parent(), "private": True} | OPTIONAL
    changes = {field: wanted[field] for field in scratch.can.update_fields}
    after = ok(await scratch.patch(await scratch.add(), **changes))
    assert changes.items() <= ok(await scratch.get(after)).items()


async def test_one_unsupported_field_refuses_the_whole_change(scratch):
    before = await described_file(scratch, image())
    await scratch.refuses(
        scratch.patch(before, name="new.png", description="New", parent=scratch.parent)
    )
    assert await scratch.items() == [before]


async def test_a_change_to_the_present_values_is_harmless(scratch):
    before = await described_file(scratch, image())
    same = {field: before[field] for field in scratch.can.update_fields}
    assert ok(await scratch.patch(before, **same)) == before


async def test_a_rename_keeps_the_id_unless_ids_are_paths(scratch):
    before = await scratch.add()
    if after := await scratch.does(scratch.keeps_names, scratch.patch(before, name="new.png")):
        assert (after["id"] != before["id"]) == scratch.can.unique_names
        assert (await scratch.get(before)).status_code == (404 if scratch.can.unique_names else 200)


async def test_a_move_leaves_one_file_in_the_new_parent(scratch):
    data, other = image(), await scratch.new_parent()
    before = await scratch.add("scan.png", data)
    request = scratch.patch(before, parent=scratch.facts.respell(other))
    if after := await scratch.does("parent" in scratch.can.update_fields, request):
        assert after["parent"] == other
        assert (scratch.stored(), scratch.stored(other)) == ([], [data])
        assert ids(await scratch.items(other)) == [after["id"]]


async def test_a_rename_never_overwrites_another_file(scratch):
    contents = [image(), image()]
    await scratch.add("taken.png", contents[0])
    request = scratch.patch(await scratch.add("other.png", contents[1]), name="taken.png")
    if scratch.can.unique_names:
        problem(await request, *TAKEN)
    elif await scratch.does(scratch.keeps_names, request):
        assert names(await scratch.items()) == ["taken.png"] * 2
    assert scratch.stored() == contents


async def test_a_deleted_file_cannot_be_changed(scratch):
    file = await scratch.add()
    ok(await scratch.delete(file), 204)
    problem(await scratch.patch(file, **{scratch.can.update_fields[0]: "new"}), *NOT_FOUND)
    assert scratch.stored() == []


async def test_a_malformed_change_is_refused(scratch):
    file = await scratch.add()
    for changes in ({}, {"name": None}, {"parent": None}, {"description": 7}, {"size": 1}):
        await scratch.refuses(scratch.patch(file, **changes), INVALID)
