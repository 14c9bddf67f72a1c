import pytest

from gateway.sandbox.samples import sample_pdf
from tests.conformance.stage import NOT_FOUND, image, shared_loop
from tests.support.client import ok, path_of, problem

pytestmark = shared_loop

KEPT = ("id", "name", "parent", "description", "category", "external_id", "created_at")


@pytest.mark.parametrize("data", [image(200), b""], ids=["larger", "empty"])
async def test_the_bytes_change_and_the_metadata_stays(place, data):
    old = image()
    fields = dict.fromkeys(set(place.can.upload_fields) - {"name", "private"}, "kept")
    before = await place.add("Скан #1.png", old, **fields)
    if after := await place.does(place.can.replace_content, place.replace(before, data)):
        assert [after[name] for name in KEPT] == [before[name] for name in KEPT]
        assert after["size"] == len(data)
        assert await place.items() == [after]
    assert place.stored() == [data if place.can.replace_content else old]


async def test_a_form_replaces_the_bytes_and_not_the_name(place):
    data, before = image(), await place.add("scan.png")
    request = place.api.put(path_of(before, "/content"), files={"file": ("other.png", data)})
    if after := await place.does(place.can.replace_content, request):
        assert (after["name"], place.stored()) == ("scan.png", [data])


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
async def test_the_media_type_follows_the_new_bytes(place, old_type, data, declared, expected):
    before = await place.planted("scan", content_type=old_type)
    request = place.replace(before, data, {"Content-Type": declared} if declared else None)
    if after := await place.does(place.can.replace_content, request):
        assert after["content_type"] == expected
        assert (await place.download(after)).headers["content-type"] == expected


async def test_a_replace_does_not_bring_a_deleted_file_back(place):
    file = await place.add()
    ok(await place.delete(file), 204)
    if place.can.replace_content:
        problem(await place.replace(file, image()), *NOT_FOUND)
    else:
        await place.refuses(place.replace(file, image()))
    assert place.stored() == []
