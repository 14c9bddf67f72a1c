import io
import unicodedata
import zipfile

import pytest

from tests.conformance.stage import INVALID, names, shared_loop

pytestmark = shared_loop

DECOMPOSED = unicodedata.normalize("NFD", "Idoneità.png")
FILES = [
    ("CV Anna.pdf", "application/pdf", {"type": "Resume", "distribution": "external"}),
    ("cv_100%.pdf", "application/pdf", {"type": "Resume draft", "distribution": "externals"}),
    ("Резюме.jpg", "image/jpeg", {"externalID": "A-1", "dateAdded": 1000, "isPrivate": True}),
    ("badge.jpg", "image/jpg", {"externalID": "a-1", "dateAdded": 2000}),
    (DECOMPOSED, "image/png", {}),
]


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("q", "cV", ["CV Anna.pdf", "cv_100%.pdf"]),
        ("q", "%", ["cv_100%.pdf"]),
        ("q", "РЕЗЮМЕ", ["Резюме.jpg"]),
        ("q", "idoneità", [DECOMPOSED]),
        ("q", "case-", []),  # in a folder's path, and in no name
        ("content_type", "Application/PDF", ["CV Anna.pdf", "cv_100%.pdf"]),
        ("content_type", "image/*", [DECOMPOSED, "badge.jpg", "Резюме.jpg"]),
        ("content_type", "image/jpeg", ["badge.jpg", "Резюме.jpg"]),
        ("category", "resume", ["CV Anna.pdf"]),
        ("metadata", "fileType:other", []),
        ("metadata", "distribution:external", ["CV Anna.pdf"]),
        ("external_id", "A-1", ["Резюме.jpg"]),
        ("created_before", "1970-01-01T00:00:02Z", ["Резюме.jpg"]),
        ("private", "true", ["Резюме.jpg"]),
        ("private", "false", ["CV Anna.pdf", DECOMPOSED, "badge.jpg", "cv_100%.pdf"]),
    ],
)
async def test_a_filter_finds_exactly_its_matches(place, name, value, expected):
    if name not in place.can.filters:
        await place.refuses(place.page(**{name: value}))
        await place.refuses(place.archive(**{name: value}))
        return
    for file_name, content_type, fields in FILES:
        place.plant(file_name, content_type=content_type, **fields)
    place.plant("CV of another.pdf", parent=await place.new_parent(), **FILES[0][2])
    assert names(await place.items(**{name: value})) == expected
    with zipfile.ZipFile(io.BytesIO((await place.archive(**{name: value})).content)) as archive:
        assert sorted(archive.namelist()) == expected


async def test_a_dotted_key_reaches_into_vendor_data(place):
    if "metadata" not in place.can.filters:
        await place.refuses(place.page(metadata="a.b:c"))
        return
    if place.can.folders:
        place.plant("hit.png", **{"audit": {"by": [{"id": 7}]}, "v1.2": True})
        hits, misses = ("audit.by.id:7", "v1.2:true"), ("audit.by.id:8", "audit.id:7")
    else:
        place.plant("hit.png")
        number = place.parent.split("/")[1]
        hits, misses = (f"candidate.id:{number}",), (f"candidate.id.x:{number}", "candidate.id:1")
    for metadata in hits:
        assert names(await place.items(metadata=metadata)) == ["hit.png"]
    for metadata in misses:
        assert await place.items(metadata=metadata) == []


async def test_filters_combine_and_fill_their_pages(place):
    for number in range(120):
        place.plant(f"{'hit' if number % 20 == 0 else 'miss'}-{number:03}.png")
    place.plant("hit.pdf")
    query = {"q": "hit", "content_type": "image/png", "limit": 4}
    if first := await place.does(
        {"q", "content_type"} <= {*place.can.filters}, place.page(**query)
    ):
        rest = await place.items(cursor=first["next_cursor"], **query)
        assert len(first["items"]) == 4
        assert names(first["items"] + rest) == [f"hit-{n:03}.png" for n in range(0, 120, 20)]
        await place.refuses(place.page(cursor=first["next_cursor"], q="miss"), INVALID)


async def test_a_recursive_list_stays_below_its_parent(place):
    if "recursive" not in place.can.filters:
        await place.refuses(place.page(recursive=True))
        return
    top = f"{place.parent}a/"
    for folder, name in ((top, "1.png"), (f"{top}b/", "2.png"), (f"{place.parent}ab/", "3.png")):
        place.plant(name, parent=folder)
    assert names(await place.items(top)) == ["1.png", "b"]
    assert names(await place.items([f"{top}b/", top], recursive=True)) == ["1.png", "2.png", "b"]
    assert names(await place.items(top, recursive=True, q=".png", limit=1)) == ["1.png", "2.png"]


async def test_a_malformed_filter_is_refused(place):
    await place.refuses(place.page(metadata="no colon"), INVALID)
    for name, value in (("q", "a\0b"), ("content_type", "pdf"), ("linked_to", "beside-a-parent")):
        request = place.page(**{name: value})
        await (
            place.refuses(request, INVALID) if name in place.can.filters else place.refuses(request)
        )
