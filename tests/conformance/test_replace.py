import pytest

from gateway.sandbox.samples import sample_pdf
from tests.conformance.stage import NOT_FOUND, image, shared_loop
from tests.support.client import ok, path_of, problem

pytestmark = shared_loop

KEPT = ("id", "name", "parent", "description", "category", "external_id", "created_at")


@pytest.mark.parametrize("data", [image(200), b""], ids=["larger", "empty"])
async def test_the_bytes_change_and_the_metadata_stays(scratch, data):
    old = image()
    fields = dict.fromkeys(set(scratch.can.upload_fields) - {"name", "private"}, "kept")
    before = await scratch.add("Скан #1.png", old, **fields)
    if after := await scratch.does(scratch.can.replace_content, scratch.replace(before, data)):
        assert [after[name] for name in KEPT] == [before[name] for name in KEPT]
        assert after["size"] == len(data)
        assert await scratch.items() == [after]
    assert scratch.stored() == [data if scratch.can.replace_content else old]


async def test_a_form_replaces_the_bytes_and_not_the_name(scratch):
    data, before = image(), await scratch.add("scan.png")
    request = scratch.api.put(path_of(before, "/content"), files={"file": ("other.png", data)})
    if after := await scratch.does(scratch.can.replace_content, request):
        assert (after["name"], scratch.stored()) == ("scan.png", [data])


@pytest.mark.parametrize(
    ("old_type", "data", "declared", "expected"),
    [
        ("image/png", sample_pdf("CV"), None, "application/pdf"),
        ("image/png", b"a,b\n", "text/csv", "text/csv"),
        ("image/png", b"plain words", None, "text/plain"),
        ("text/csv", b"a,b\n", None, "text/csv"),
    ],
    ids=["detected", "declared", "no-longer-an-image", "kept"],
)
async def test_the_media_type_follows_the_new_bytes(scratch, old_type, data, declared, expected):
    before = await scratch.planted("scan", content_type=old_type)
    request = scratch.replace(before, data, {"Content-Type": declared} if declared else None)
    if after := await scratch.does(scratch.can.replace_content, request):
        assert after["content_type"] == expected
        assert (await scratch.download(after)).headers["content-type"] == expected


async def test_a_replace_does_not_bring_a_deleted_file_back(scratch):
    file = await scratch.add()
    ok(await scratch.delete(file), 204)
    if scratch.can.replace_content:
        problem(await scratch.replace(file, image()), *NOT_FOUND)
    else:
        await scratch.refuses(scratch.replace(file, image()))
    assert scratch.stored() == []
