import asyncio
import random
import unicodedata
from urllib.parse import unquote

import pytest

from gateway.sandbox.samples import sample_pdf
from tests.conformance.stage import INVALID, WRONG_TYPE, ids, image, shared_loop
from tests.support.client import ok, path_of

pytestmark = shared_loop

AWKWARD_NAMES = [
    "Резюме Иванова.png",
    "履歴書.png",
    "🦺 vest 👷🏽.png",
    "a+b & c #1 100% ?x=1;y.png",
    'say "hi".png',
    "literal %46 and %2F.png",
    " spaces  around .png ",
    "..two.dots..png.",
    ".hidden",
    "no extension",
]
OFFICE_TEXT = "application/vnd.openxmlformats-officedocument.wordprocessingml.document"
VALUES = {
    "description": 'Два\r\nряда & "more" + 100%',
    "category": "Resume",
    "external_id": "a&b=1",
}


async def in_pieces(data):
    for start in range(0, len(data), 50_000):
        yield data[start : start + 50_000]


def raw(scratch, name, data, **fields):
    return scratch.upload(name, data, **fields)


def chunked(scratch, name, data, **fields):
    return scratch.upload(name, in_pieces(data), **fields)


def form(scratch, name, data, **fields):
    texts = [(field, (None, value)) for field, value in fields.items()]
    return scratch.post_form([*texts, ("file", (name, data))], parent=scratch.parent)


def form_with_file_first(scratch, name, data, **fields):
    fields |= {"name": name, "parent": scratch.parent}
    texts = [(field, (None, value)) for field, value in fields.items()]
    return scratch.post_form([("file", ("blob", data)), *texts])


async def add_if_accepted(scratch, name, data, send=raw, **options):
    """The attachment, or None once a vendor that takes only images has been spared the file."""
    if not ok(await scratch.limits())["content_types"]:
        return ok(await send(scratch, name, data, **options), 201)
    await scratch.refuses(send(scratch, name, data, **options), WRONG_TYPE)
    return None


@pytest.mark.parametrize("send", [raw, chunked, form, form_with_file_first])
async def test_a_file_and_its_fields_arrive_whole_and_once(scratch, send):
    data = image(320)
    fields = {name: VALUES[name] for name in scratch.can.upload_fields if name in VALUES}
    reply = await send(scratch, "scan.png", data, **fields)
    added = ok(reply, 201)
    assert reply.headers["location"] == path_of(added)
    assert scratch.stored() == [data]
    [listed] = await scratch.items()
    assert listed["id"] == added["id"]
    for shown in (added, listed):
        assert {name: shown[name] for name in VALUES} == dict.fromkeys(VALUES) | fields


@pytest.mark.parametrize("send", [raw, form])
async def test_awkward_names_are_kept_exactly(scratch, send):
    for name in AWKWARD_NAMES:
        data = image()
        added = ok(await send(scratch, name, data), 201)
        expected = name if scratch.keeps_names else f"{scratch.parent}-{added['vendor_id']}"
        assert added["name"] == expected
        reply = await scratch.download(added)
        assert reply.content == data
        offered = unquote(reply.headers["content-disposition"].partition("UTF-8''")[2])
        assert offered == (name if scratch.keeps_names else f"{expected}.png")
    if scratch.keeps_names:
        at_vendor = [file.name for file in scratch.simulator.files(scratch.parent)]
        assert sorted(at_vendor) == sorted(AWKWARD_NAMES)


async def test_a_name_is_stored_composed_and_without_a_browsers_fake_path(scratch):
    added = await scratch.add("C:\\fakepath\\" + unicodedata.normalize("NFD", "Résumé.png"))
    assert (added["name"] == "Résumé.png") == scratch.keeps_names


async def test_a_name_is_required_where_names_are_kept(scratch):
    if scratch.keeps_names:
        await scratch.refuses(scratch.upload(None), INVALID)
    else:
        assert (await scratch.add(None))["name"]


@pytest.mark.parametrize("field", VALUES)
async def test_a_field_is_stored_or_refused(scratch, field):
    for send in (raw, form):
        request = send(scratch, "scan.png", image(), **{field: "value"})
        if added := await scratch.does(field in scratch.can.upload_fields, request, 201):
            assert ok(await scratch.get(added))[field] == "value"


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("empty.txt", b""),
        ("empty", b""),
        ("record.json", b'{"attachment_path": "/x", "File": {"fileContent": "QQ=="}, "data": []}'),
        ("error.json", b'{"errorMessage": "Bad token", "status": 401}'),
        ("page.html", b"<!DOCTYPE html><html><body>We are down for maintenance.</body></html>"),
        ("form.txt", b"\xef\xbb\xbf--boundary\r\nContent-Type: text/plain\r\n\r\n--boundary--\r\n"),
        ("packed.gz", b"\x1f\x8b\x08" + bytes(range(256))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_content_that_could_pass_for_something_else_comes_back_unchanged(scratch, name, data):
    if added := await add_if_accepted(scratch, name, data):
        assert (added["kind"], added["size"]) == ("file", len(data))
        assert scratch.stored() == [data]
        assert await scratch.api.content(added) == data


@pytest.mark.parametrize("send", [chunked, form])
async def test_an_empty_file_may_come_in_any_framing(scratch, send):
    if await add_if_accepted(scratch, "empty.txt", b"", send):
        assert scratch.stored() == [b""]


async def test_a_missing_or_generic_media_type_is_worked_out(scratch):
    pdf, noise = sample_pdf("CV"), bytes(4) + random.Random(1).randbytes(300)
    for name, data, declared, expected in [
        ("cv", pdf, None, "application/pdf"),
        ("cv.png", pdf, "application/octet-stream", "application/pdf"),
        ("cv.bin", pdf, "application/x-www-form-urlencoded", "application/pdf"),
        ("CV.DOCX", b"PK\x03\x04" + noise, None, OFFICE_TEXT),
        ("bundle", b"PK\x03\x04" + noise, None, "application/zip"),
        ("call.wav", b"RIFF\x24\x01\0\0WAVEfmt " + noise, None, "audio/"),
        ("badge", b"RIFF\x24\x01\0\0WEBPVP8 " + noise, None, "image/webp"),
        ("staff.csv", b"I I,GIF89a\n1,2\n", None, "text/csv"),
        ("notes", "Заметки".encode() * 300, None, "text/plain"),
        ("noise", noise, None, "application/octet-stream"),
        ("declared.pdf", pdf, "Text/X-Custom; charset=utf-8", "text/x-custom"),
    ]:
        headers = {"Content-Type": declared} if declared else None
        if added := await add_if_accepted(scratch, name, data, headers=headers):
            assert added["content_type"].startswith(expected), name


@pytest.mark.parametrize(
    ("data", "expected"),
    [(image(), "image/png"), (b"\xff\xd8\xff\xe1\0\x10Exif\0\0" + bytes(64), "image/jpeg")],
    ids=["png", "jpeg"],
)
async def test_an_image_is_known_by_its_content_whatever_its_name(scratch, data, expected):
    reply = await scratch.download(await scratch.add("misnamed.txt", data))
    assert reply.headers["content-type"] == expected


async def test_concurrent_uploads_keep_their_own_bytes(scratch):
    contents = [image(40) for _ in range(6)]
    added = await asyncio.gather(
        *(scratch.add(f"{n}.png", data) for n, data in enumerate(contents))
    )
    assert [await scratch.api.content(each) for each in added] == contents
    assert sorted(ids(await scratch.items())) == sorted(ids(added))


async def test_wait_holds_the_reply_until_the_file_is_ready(scratch):
    unheld = await scratch.add("first.png")
    assert unheld["status"] == ("processing" if scratch.can.processing else "ready")
    assert (await scratch.add("second.png", wait=60))["status"] == "ready"


async def test_an_upload_stands_when_wait_runs_out(scratch):
    if scratch.can.processing:
        scratch.simulator.switches.processing_delay = 3600
    added = await scratch.add(wait=0.05)
    assert added["status"] == ("processing" if scratch.can.processing else "ready")
    assert len(scratch.stored()) == 1
