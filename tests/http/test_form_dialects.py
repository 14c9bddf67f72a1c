"""Forms as .NET, PowerShell, Java, Android, PHP and browsers write them."""

import pytest

from gateway.sandbox.samples import sample_pdf
from tests.conformance.stage import image
from tests.support.client import ok, path_of, problem
from tests.support.wire import field, file_part, form

DATA = sample_pdf("CV")
TARGET = "/v1/connections/bullhorn/attachments?parent=Candidate/123"
FILE = file_part('filename="cv.pdf"', DATA)
DOTNET_NAME = "=?utf-8?B?UsOpc3Vtw6kgWm/Dqy5wZGY=?="


@pytest.fixture
async def api(start_one):
    return await start_one("bullhorn")


def changed(options, old=b"", new=b"", content_type=None):
    headers = {"Content-Type": content_type} if content_type else options["headers"]
    return {"content": options["content"].replace(old, new), "headers": headers}


def with_latin_name(*parts, content_type=None):
    return changed(form(*parts, FILE), b"cv.pdf", b"S\xf8knad.pdf", content_type)


async def test_each_way_to_write_a_disposition_gives_the_name(api):
    spellings = {
        f'name=file; filename="{DOTNET_NAME}"': "Résumé Zoë.pdf",
        f"name=file; filename={DOTNET_NAME}": "Résumé Zoë.pdf",
        f"name=file; filename=\"{DOTNET_NAME}\"; filename*=utf-8''Zo%C3%AB.pdf": "Zoë.pdf",
        'name=file; filename="=?ISO-8859-1?Q?S=F8knad_1?=.pdf"': "Søknad 1.pdf",
        'name=file; filename="=?UTF-8?Q?Zo=C3?=\r\n =?UTF-8?Q?=AB.pdf?="': "Zoë.pdf",
        'name=file; filename="=?utf-8?B?QzpcZG9jc1xab8OrLnBkZg==?="': "Zoë.pdf",
        "name=file; filename*1*=%AB%20; filename*0*=UTF-8''Zo%C3; filename*2=cv.pdf": "Zoë cv.pdf",
        "name=file; filename*=UTF-8''Zoë (1).pdf": "Zoë (1).pdf",
        "name=file; filename=cv.pdf; filename*=UTF-8''": "cv.pdf",
        "name=file; filename=Zoë's cv (1), final.pdf": "Zoë's cv (1), final.pdf",
        "filename=voilà; name=file": "voilà",
        'name="file";filename="cv.pdf";': "cv.pdf",
        'name="file" filename="cv.pdf"': "cv.pdf",
        'Name="file";\tFileName = "cv.pdf"; size=12': "cv.pdf",
        "name='file'; filename='my cv.pdf'": "my cv.pdf",
        'name=""file""; filename=""cv.pdf""': "cv.pdf",
        'name="file"; filename="the "final" cv.pdf"': 'the "final" cv.pdf',
        'name="file"; filename="a\\"; name=b.pdf"': 'a"; name=b.pdf',
        'name="file"; filename="what=?.pdf"': "what=?.pdf",
        'name="file"; filename="\'90s.pdf\'"': "'90s.pdf'",
    }
    for parameters, name in spellings.items():
        part = (f"Content-Disposition: form-data; {parameters}", DATA)
        assert ok(await api.post(TARGET, **form(part)), 201)["name"] == name, parameters


async def test_each_way_to_frame_a_form_gives_the_file(api):
    clean = form(FILE)
    extra_headers = f"\r\nContent-Transfer-Encoding: Binary \r\nContent-Length: {len(DATA)}"
    framings = [
        changed(clean, b"--edge", b"--===16===", "multipart/form-data; boundary====16==="),
        changed(clean, b"--edge", b"--=_a/b", "multipart/form-data;boundary==_a/b;charset=UTF-8"),
        changed(clean, b"--edge", b"--a b;c", 'Multipart/Form-Data; charset=x; Boundary="a b;c"'),
        changed(clean, content_type="multipart/form-data, boundary=edge"),
        changed(clean, content_type="multipart/form-data; boundary=edge, charset=utf-8"),
        clean | {"content": b"\xef\xbb\xbf" + clean["content"]},
        clean | {"content": b"\r\n" + clean["content"].rstrip()},
        form((FILE[0] + extra_headers, DATA)),
    ]
    for options in framings:
        assert await api.content(ok(await api.post(TARGET, **options), 201)) == DATA


async def test_a_name_that_is_not_utf8_is_refused_and_each_remedy_works(api, bullhorn):
    unreadable = [
        with_latin_name(),
        form(file_part('filename="=?utf-8?Q?S=F8knad.pdf?="', DATA)),
        form(file_part('filename="=?klingon?B?YQ==?="', DATA)),
        form(file_part("filename*=UTF-8''S%F8knad.pdf", DATA)),
    ]
    for options in unreadable:
        detail = problem(await api.post(TARGET, **options), 400, "invalid_request")["detail"]
        assert "must be UTF-8" in detail
        assert "`name` in the query" in detail
    assert bullhorn.count() == 0
    remedies = [
        ("&name=S%C3%B8knad.pdf", with_latin_name()),
        ("", with_latin_name(field("name", "Søknad.pdf".encode()))),
        ("", with_latin_name(field("_charset_", b"windows-1252"))),
        ("", with_latin_name(content_type="multipart/form-data; boundary=edge; charset=latin1")),
        ("", changed(with_latin_name(), b'.pdf"', b".pdf\"; filename*=UTF-8''S%C3%B8knad.pdf")),
    ]
    for query, options in remedies:
        file = ok(await api.post(TARGET + query, **options), 201)
        assert file["name"] == "Søknad.pdf"
    ok(await api.put(path_of(file, "/content"), **with_latin_name()))


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("ISO-8859-1", "utf-8"), ("ISO-8859-1", "latin-1"), ('"utf-16"', "utf-16-le")],
)
async def test_a_field_is_read_in_its_true_charset(api, label, encoding):
    text = "Signed" if "16" in label else "Signé"
    top, data = field("description", text.encode(encoding))
    part = (f"{top}\r\nContent-Type: text/plain; charset={label}", data)
    assert ok(await api.post(TARGET, **form(FILE, part)), 201)["description"] == text


async def test_a_content_type_that_names_no_type_is_ignored(start_gateway):
    api, png = await start_gateway(), image()
    labels = ("multipart/form-data", "image/*", "*/*", "null", "content/unknown", "image", "")
    for label in labels:
        part = (file_part('filename="photo"', png)[0] + f"\r\nContent-Type: {label}", png)
        for target in ("/v1/connections/hh/attachments?parent=portfolio", TARGET):
            file = ok(await api.post(target, **form(part)), 201)
        assert file["content_type"] == "image/png", label
        replaced = ok(await api.put(path_of(file, "/content"), **form(part)))
        assert replaced["content_type"] == "image/png", label


async def test_a_keyed_form_that_the_last_release_took_is_replayed(
    start_processes, start_one, released_source, redis_server, bullhorn
):
    connections, url = {"bullhorn": bullhorn}, redis_server.url
    [old] = await start_processes(1, connections, source=released_source, redis_url=url)
    new = await start_one("bullhorn", redis_url=url)
    labels = ("multipart/form-data", "text/plain; charset=utf-8", "application/octet-stream")
    for label in labels:
        options = form((file_part("filename=a.msg", b"")[0] + f"\r\nContent-Type: {label}", b"a"))
        options["headers"]["Idempotency-Key"] = label
        first = ok(await old.client.post(TARGET, **options), 201)
        assert ok(await new.post(TARGET, **options), 201) == first
    assert bullhorn.count("upload") == len(labels)


async def test_a_form_that_cannot_be_read_gets_the_remedy(api, bullhorn):
    clean = form(FILE)
    bundle = "Content-Disposition: form-data; name=file\r\nContent-Type: multipart/mixed;boundary=x"
    cases = [
        ("end in CRLF", changed(clean, b"\r\n", b"\n")),
        ("boundary in Content-Type", changed(clean, b"--edge", b"--other")),
        ("Content-Disposition: form-data", changed(clean, b"form-data;", b"attachment;")),
        ("as multipart/form-data", changed(clean, content_type="multipart/mixed; boundary=edge")),
        ("one file in each request", form((bundle, b"--x--"))),
        ("Choose a file", form(file_part('filename=""', b""))),
        ("Did you mean `file`?", changed(clean, b'"file"', b'"file[]"')),
        (
            "4096 bytes",
            changed(clean, content_type=f"multipart/form-data;{' ' * 5000}boundary=edge"),
        ),
        ("64 parameters", form(file_part("filename=cv.pdf" + ';a="x' * 700, DATA))),
        ("Leave it out", form((FILE[0] + "\r\nContent-Type: pdf", DATA))),
    ]
    for remedy, options in cases:
        reply = await api.post(f"{TARGET}&name=cv.pdf", **options)
        assert remedy in problem(reply, 400, "invalid_request")["detail"]
    assert bullhorn.count() == 0
