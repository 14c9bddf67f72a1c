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
async def test_a_filter_finds_exactly_its_matches(scratch, name, value, expected):
    if name not in scratch.can.filters:
        await scratch.refuses(scratch.page(**{name: value}))
        await scratch.refuses(scratch.archive(**{name: value}))
        return
    for file_name, content_type, fields in FILES:
        scratch.plant(file_name, content_type=content_type, **fields)
    scratch.plant("CV of another.pdf", parent=await scratch.new_parent(), **FILES[0][2])
    assert names(await scratch.items(**{name: value})) == expected
    with zipfile.ZipFile(io.BytesIO((await scratch.archive(**{name: value})).content)) as archive:
        assert sorted(archive.namelist()) == expected


async def test_a_dotted_key_reaches_into_vendor_data(scratch):
    if "metadata" not in scratch.can.filters:
        await scratch.refuses(scratch.page(metadata="a.b:c"))
        return
    if scratch.can.folders:
        scratch.plant("hit.png", **{"audit": {"by": [{"id": 7}]}, "v1.2": True})
        hits, misses = ("audit.by.id:7", "v1.2:true"), ("audit.by.id:8", "audit.id:7")
    else:
        scratch.plant("hit.png")
        number = scratch.parent.split("/")[1]
        hits, misses = (f"candidate.id:{number}",), (f"candidate.id.x:{number}", "candidate.id:1")
    for metadata in hits:
        assert names(await scratch.items(metadata=metadata)) == ["hit.png"]
    for metadata in misses:
        assert await scratch.items(metadata=metadata) == []


async def test_filters_combine_and_fill_their_pages(scratch):
    for number in range(120):
        scratch.plant(f"{'hit' if number % 20 == 0 else 'miss'}-{number:03}.png")
    scratch.plant("hit.pdf")
    query = {"q": "hit", "content_type": "image/png", "limit": 4}
    if first := await scratch.does(
        {"q", "content_type"} <= {*scratch.can.filters}, scratch.page(**query)
    ):
        rest = await scratch.items(cursor=first["next_cursor"], **query)
        assert len(first["items"]) == 4
        assert names(first["items"] + rest) == [f"hit-{n:03}.png" for n in range(0, 120, 20)]
        await scratch.refuses(scratch.page(cursor=first["next_cursor"], q="miss"), INVALID)


async def test_a_recursive_list_stays_below_its_parent(scratch):
    if "recursive" not in scratch.can.filters:
        await scratch.refuses(scratch.page(recursive=True))
        return
    top = f"{scratch.parent}a/"
    for folder, name in ((top, "1.png"), (f"{top}b/", "2.png"), (f"{scratch.parent}ab/", "3.png")):
        scratch.plant(name, parent=folder)
    assert names(await scratch.items(top)) == ["1.png", "b"]
    assert names(await scratch.items([f"{top}b/", top], recursive=True)) == ["1.png", "2.png", "b"]
    assert names(await scratch.items(top, recursive=True, q=".png", limit=1)) == ["1.png", "2.png"]


async def test_a_malformed_filter_is_refused(scratch):
    await scratch.refuses(scratch.page(metadata="no colon"), INVALID)
    for name, value in (("q", "a\0b"), ("content_type", "pdf"), ("linked_to", "beside-a-parent")):
        request = scratch.page(**{name: value})
        await (
            scratch.refuses(request, INVALID)
            if name in scratch.can.filters
            else scratch.refuses(request)
        )
