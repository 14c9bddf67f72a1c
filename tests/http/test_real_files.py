"""Files that real programs wrote get their own type, and a name that agrees with it."""

import pytest

from gateway.transfer import media_types, signatures
from tests.http.real_files import DOCX, ODT, samples
from tests.support.client import ok, path_of, problem
from tests.support.wire import field, form
from tests.uploads.support import make_url

PARENT = "Candidate/7001"
PDF = "application/pdf"
WORD_HTML = (
    b'<html xmlns:o="urn:schemas-microsoft-com:office:office"\r\n'
    b'xmlns:w="urn:schemas-microsoft-com:office:word"><head></head><body>Ada</body></html>'
)


@pytest.fixture
async def api(start_one, bullhorn):
    bullhorn.add_file(PARENT, "first.txt", b"first")
    return await start_one("bullhorn", {"rate_limit": 0}, signing_key="k" * 32)


async def send(api, name, data, allowed=None, /, **terms):
    url = await make_url(api, parent=PARENT, content_types=allowed, **terms)
    return await api.post(url, files={"file": (name, data)})


async def test_the_bytes_decide_the_type_whatever_the_name(api):
    for kind, (data, expected) in samples().items():
        names = ["file"] if "pdf after" in kind else ["file", "photo.jpg"]
        for name in names:
            assert (await api.add("bullhorn", PARENT, name, data))["content_type"] == expected, kind
        stored = ok(await send(api, "photo.jpg", data), 201)
        assert (stored["content_type"], stored["name"]) == (expected, "photo.jpg"), kind


async def test_a_url_takes_each_as_its_own_type_with_that_extension(api):
    for kind, (data, expected) in samples().items():
        extension = media_types.extension_for(expected)
        stored = ok(await send(api, "cv.exe", data, [expected]), 201)
        assert (stored["content_type"], stored["name"]) == (expected, "cv.exe" + extension), kind


def test_no_file_is_accepted_as_another_type():
    types = {media_type for _, media_type in samples().values()} - {"application/zip"}
    for kind, (data, own) in samples().items():
        known = signatures.identify(data[:2048], data[-9000:])
        passing = {each for each in types if media_types.fitting_type(each, known)}
        assert passing == {own} & types, kind


def test_without_its_end_a_document_is_known_by_its_first_part():
    for kind, expected in (("docx with a label", DOCX), ("docx", DOCX), ("odt", ODT)):
        assert media_types.can_be(expected, samples()[kind][0][:2048])
    assert not media_types.can_be(DOCX, samples()["zip of a docx"][0][:2048])


async def test_a_senders_name_is_kept_where_it_agrees(api):
    pdf, heic = samples()["pdf"][0], samples()["HEIF"][0]
    for name, data, allowed, expected in (
        ("CV.PDF", pdf, [PDF], "CV.PDF"),
        ("Ada.Lovelace", pdf, [PDF], "Ada.Lovelace.pdf"),
        ("a.jpeg", samples()["JPEG"][0], ["image/*"], "a.jpeg"),
        ("photo.jpg", heic, ["image/*"], "photo.jpg.heic"),
        ("photo.heic", heic, ["image/heif"], "photo.heic"),
        ("run.bat", b"echo hello", ["text/plain"], "run.bat.txt"),
        ("run.exe", "имя".encode("cp1251"), ["text/*"], "run.exe.txt"),
        ("staff.csv", b"a;b", ["text/*"], "staff.csv"),
        ("logo.ai", pdf, None, "logo.ai"),
    ):
        assert ok(await send(api, name, data, allowed), 201)["name"] == expected
    assert ok(await send(api, "a.exe", pdf, [PDF], name="fixed.bin"), 201)["name"] == "fixed.bin"


async def test_text_that_starts_like_markup_is_text(api):
    for text in (
        b"<!-- cv -->\nAda Lovelace",
        b"<Ada Lovelace> ada@example.com",
        b"A\n%PDF-1.4 is",
    ):
        assert ok(await send(api, "cv.txt", text, ["text/plain"]), 201)["name"] == "cv.txt"
        assert (await api.add("bullhorn", PARENT, "a.txt", text))["content_type"] == "text/plain"


async def test_words_html_is_a_doc_and_other_html_is_named(api):
    stored = ok(await send(api, "cv.doc", WORD_HTML, ["application/msword"]), 201)
    assert (stored["name"], stored["content_type"]) == ("cv.doc", "application/msword")
    reply = await send(api, "cv.doc", b"<!-- cv --><html>Ada</html>", ["application/msword"])
    assert "is text/html" in problem(reply, 415, "unsupported_media_type")["detail"]


async def test_a_text_field_is_not_stored_as_the_file(api):
    pdf, word = samples()["pdf"][0], samples()["docx"][0]
    cv, notes = [await api.add("bullhorn", PARENT, name, pdf) for name in ("cv.pdf", "a.txt")]
    ok(await api.put(path_of(notes, "/content"), content=b"notes"))
    upload = f"/v1/connections/bullhorn/attachments?parent={PARENT}&name=new.docx"
    url = await make_url(api, name="cv.pdf")
    for text in (b"string", b"C:\\Users\\ada\\cv.pdf", b"[object File]", b"", "имя".encode()):
        for send_form, target in (
            (api.put, path_of(cv, "/content")),
            (api.post, upload),
            (api.post, url),
        ):
            reply = await send_form(target, **form(field("file", text)))
            assert reply.status_code == 415 or (reply.status_code, text) == (400, b""), text
    reply = await api.put(path_of(notes, "/content"), **form(field("file", b"string")))
    assert "text field" in problem(reply, 415, "unsupported_media_type")["detail"]
    assert (await api.content(cv), await api.content(notes)) == (pdf, b"notes")

    for file, data in ((cv, pdf + b"\n"), (cv, word), (notes, b"New notes")):
        ok(await api.put(path_of(file, "/content"), **form(field("file", data))))
        assert await api.content(file) == data
