"""Input as people really send it gives the same result as clean input."""

import asyncio
import base64
import hashlib
import json
import shutil
import subprocess
import unicodedata

import httpx
import pytest
import requests

from gateway.sandbox.samples import sample_pdf
from tests.support import wire
from tests.support.client import ok, path_of, problem
from tests.support.gateways import without_proxies
from tests.support.wire import field, file_part, form

NAME = 'Résumé "Иван" 履歴書; 100%+#.PDF'
DESCRIPTION = "Проверено & signed"
DATA = sample_pdf("CV") + b"\r\n--\r\n\x00\xff\n"
TARGET = "/v1/connections/bullhorn/attachments?parent=Candidate/123"
NODE_SCRIPT = """
const [url, name, description, path] = process.argv.slice(1);
const body = new FormData();
body.append("file", new Blob([require("fs").readFileSync(path)]), name);
body.append("description", description);
fetch(url, { method: "POST", body }).then((reply) => reply.text()).then(console.log);
"""


def run(*command):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(command, capture_output=True, check=True, env=without_proxies())
    return json.loads(done.stdout)


def curl_form(url, path):
    quoted = NAME.replace('"', '\\"')
    parts = ["-F", f'file=@{path};filename="{quoted}"', "-F", f"description={DESCRIPTION}"]
    return run("curl", "-sS", *parts, url)


def curl_raw(url, path):
    query = httpx.QueryParams(name=NAME, description=DESCRIPTION)
    return run("curl", "-sS", "--data-binary", f"@{path}", f"{url}&{query}")


def curl_chunked(url, path):
    query = httpx.QueryParams(name=NAME, description=DESCRIPTION)
    chunked = ["-H", "Transfer-Encoding: chunked", "-H", "Expect: 100-continue"]
    return run("curl", "-sS", "-X", "POST", *chunked, "-T", path, f"{url}&{query}")


def node_form(url, path):
    return run("node", "-e", NODE_SCRIPT, url, NAME, DESCRIPTION, path)


def requests_form(url, path):
    with requests.Session() as session:
        session.trust_env = False
        files = {"file": (NAME, path.read_bytes())}
        return session.post(url, {"description": DESCRIPTION}, files=files).json()


def httpx_form(url, path):
    files = {"file": (NAME, path.read_bytes())}
    return httpx.post(url, data={"description": DESCRIPTION}, files=files, trust_env=False).json()


@pytest.mark.parametrize(
    "send", [curl_form, curl_raw, curl_chunked, node_form, requests_form, httpx_form]
)
async def test_every_client_stores_the_same_file(api, tmp_path, send):
    (tmp_path / "cv").write_bytes(DATA)
    file = await asyncio.to_thread(send, f"{api.base_url}{TARGET}", tmp_path / "cv")
    assert file["name"] == NAME, file
    assert (file["description"], file["content_type"]) == (DESCRIPTION, "application/pdf")
    assert await api.content(file) == DATA


async def test_file_names_in_every_spelling(api):
    spellings = {
        "filename*=UTF-8''%D0%98%D0%B2%D0%B0%D0%BD%20cv.pdf": "Иван cv.pdf",
        "filename=\"Resume.pdf\"; filename*=utf-8'fr'R%C3%A9sum%C3%A9.pdf": "Résumé.pdf",
        "filename*=ISO-8859-1''R%E9sum%E9.pdf; filename=x.pdf": "Résumé.pdf",
        "filename=\"a; filename*=UTF-8''b.pdf\"": "a; filename*=UTF-8''b.pdf",
        'filename="C:\\fakepath\\cv.pdf"': "cv.pdf",
        'filename="C:\\\\Users\\\\me\\\\cv.pdf"': "cv.pdf",
        'filename="/home/me/cv.pdf"': "cv.pdf",
        "filename=cv.pdf": "cv.pdf",
        'filename="say %22hi%22.pdf"': 'say "hi".pdf',
        'filename="say \\"hi\\".pdf"': 'say "hi".pdf',
        'filename="%46.pdf"': "%46.pdf",
        f'filename="{unicodedata.normalize("NFD", "Résumé.pdf")}"': "Résumé.pdf",
    }
    for parameters, name in spellings.items():
        file = ok(await api.post(TARGET, **form(file_part(parameters, DATA))), 201)
        assert file["name"] == name, parameters
    assert (await api.add("bullhorn", "Candidate/123", "C:\\fakepath\\a.pdf", DATA))[
        "name"
    ] == "a.pdf"


async def test_fields_may_come_in_any_order_and_blank(api):
    file = ('Content-Disposition: form-data; name="file"', DATA)  # no filename, yet not text
    before = [field("parent", b"candidate/123/"), field("on_conflict", b"")]
    after = [field("name", b"cv.pdf"), field("category", b""), field("description", b"a\r\nb")]
    stored = ok(await api.post(TARGET.partition("?")[0], **form(*before, file, *after)), 201)
    assert (stored["parent"], stored["name"]) == ("Candidate/123", "cv.pdf")
    assert (stored["category"], stored["description"]) == (None, "a\r\nb")
    assert await api.content(stored) == DATA


async def test_a_bad_form_is_explained_and_stores_nothing(api, vendors):
    file = file_part('filename="cv.pdf"', DATA)
    whole = form(file)
    cases = {
        "no part named `file`": form(field("name", b"cv.pdf")),
        "two `file` parts": form(file, file),
        "Did you mean `description`?": form(file, field("descripton", b"x")),
        "`parent` is given twice": form(file, field("parent", b"Candidate/124")),
        "`on_conflict` must be one of": form(file, field("on_conflict", b"keep")),
        "`description` is not UTF-8": form(file, field("description", b"caf\xe9")),
        "`.` or `..`": form(file_part('filename="../cv.pdf"', DATA)),
        "control character": form(file_part('filename="a%0D%0Ab.pdf"', DATA)),
        "Content-Transfer-Encoding": form((file[0] + "\r\nContent-Transfer-Encoding: base64", b"")),
        "malformed": whole | {"content": whole["content"][:-12]},
        "no boundary": whole | {"headers": {"Content-Type": "multipart/form-data"}},
    }
    for cause, options in cases.items():
        assert cause in problem(await api.post(TARGET, **options), 400, "invalid_request")["detail"]
    assert vendors["bullhorn"].count() == 0


async def test_a_forms_digest_may_cover_the_body_or_the_file(api):
    options = form(file_part('filename="cv.pdf"', DATA))
    for covered, status in ((options["content"], 201), (DATA, 201), (b"other", 400)):
        digest = base64.b64encode(hashlib.sha256(covered).digest()).decode()
        options["headers"]["Content-Digest"] = f"md5=:AAAA:, sha-256=:{digest}:"
        ok(await api.post(TARGET, **options), status)
    options["headers"]["Content-Digest"] = f"sha-256={hashlib.sha256(DATA).hexdigest()}"
    assert "base64" in problem(await api.post(TARGET, **options), 400, "invalid_request")["detail"]


async def test_json_as_editors_and_shells_save_it(api):
    file = await api.add("bullhorn", "Candidate/123", "cv.pdf", DATA)
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        text = f'{{\r\n"description": "Иван 🙂 {encoding}"\r\n}}\r\n'
        changed = ok(await api.patch(path_of(file), content=text.encode(encoding)))
        assert changed["description"] == f"Иван 🙂 {encoding}"
    refused = {
        '{"description": "café"}'.encode("cp1252"): "UTF-8",
        b"description=x": "not valid JSON",
        b'{"description": "\\ud800"}': "not valid JSON",
        b"[" * 100_000: "JSON",
        b'["x"]': "JSON object",
        b'{"description": 5}': "`description` is not valid",
        b'{"Name": "x"}': "Did you mean `name`?",
        b"": "no field",
    }
    for body, cause in refused.items():
        reply = await api.patch(path_of(file), content=body)
        assert cause in problem(reply, 400, "invalid_request")["detail"]


async def test_a_name_typed_into_the_url_unencoded(api):
    request = wire.head(
        api, "POST", f"{TARGET}&name=Résumé-Иван.pdf", {"Content-Length": len(DATA)}
    )
    assert ok(await wire.send(api, request + DATA), 201)["name"] == "Résumé-Иван.pdf"
    spaced = await wire.send(api, wire.head(api, "GET", f"{TARGET}&q=my cv"))
    assert "percent-encoded" in problem(spaced, 400, "invalid_request")["detail"]
    latin = await api.get(f"{TARGET}&q=caf%E9")
    assert "UTF-8" in problem(latin, 400, "invalid_request")["detail"]


async def test_an_offer_of_http2_does_not_lose_the_body(api):
    offer = {
        "Connection": "Upgrade, HTTP2-Settings",
        "Upgrade": "h2c",
        "HTTP2-Settings": "AAMAAABk",
    }
    request = wire.head(api, "POST", f"{TARGET}&name=a.pdf", offer | {"Content-Length": len(DATA)})
    async with wire.connect(api) as (reader, writer):
        for _ in range(2):
            writer.write(request + DATA)
            assert await api.content(ok(await wire.read_reply(reader), 201)) == DATA


async def test_what_cannot_be_honoured_is_never_ignored(api, vendors):
    file = await api.add("bullhorn", "Candidate/123", "cv.pdf", DATA)
    vendors["bullhorn"].calls.clear()
    for name, value in (("If-None-Match", "*"), ("Content-Range", "bytes 0-2/9")):
        reply = await api.put(path_of(file, "/content"), content=b"new", headers={name: value})
        assert name in problem(reply, 400, "invalid_request")["detail"]
    zipped = await api.put(
        path_of(file, "/content"), content=b"x", headers={"Content-Encoding": "gzip"}
    )
    problem(zipped, 415, "unsupported_media_type")
    problem(
        await api.request("DELETE", path_of(file), json={"force": True}), 400, "invalid_request"
    )
    for query in ("force", "force=yes", "force=true&force=false", "forced=true"):
        reply = await api.delete(f"{path_of(file)}?{query}")
        assert "`force`" in problem(reply, 400, "invalid_request")["detail"]
    assert vendors["bullhorn"].count() == 0
