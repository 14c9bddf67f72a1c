from email.message import EmailMessage
from urllib.parse import unquote

from tests.support import wire
from tests.support.client import ok, path_of, problem

PARENT = "Candidate/123"


async def test_the_frameworks_own_failures_are_problems_too(api):
    problem(await api.get("/v2/anything"), 404, "not_found")
    wrong_method = await api.put("/v1/connections")
    problem(wrong_method, 405, "method_not_allowed")
    assert "GET" in wrong_method.headers["allow"]
    problem(await api.get("/healthz", headers={"Host": "no host"}), 400, "invalid_request")
    problem(await wire.send(api, b"\x16\x03\x01 not HTTP\r\n\r\n"), 400, "invalid_request")
    chunked = {"Transfer-Encoding": "chunked"}
    target = f"/v1/connections/bullhorn/attachments?parent={PARENT}&name=a"
    broken = wire.head(api, "POST", target, chunked) + b"1\r\na\r\nzz\r\n"
    problem(await wire.send(api, broken), 400, "invalid_request")
    assert "a" not in [item["name"] for item in await api.items("bullhorn", PARENT)]


async def test_the_root_leads_to_the_docs(api):
    for path in ("/", "/docs/"):
        assert (await api.get(path, follow_redirects=True)).url.path == "/docs"


async def test_an_upload_has_a_location(api):
    created = await api.upload("bullhorn", PARENT, "a.txt", b"text")
    assert ok(await api.get(created.headers["location"])) == created.json()


async def test_a_vendors_name_stays_text_in_the_header(api, vendors):
    names = [
        'Иван "CV"; 100% 履歴書 🙂.pdf',
        "a\r\nSet-Cookie: b=c.pdf",
        "..\\..\\up.pdf",
        "ǅ℀＂.pdf",
    ]
    vendors["bullhorn"].add_parent("Candidate/7")
    for name in names:
        vendors["bullhorn"].add_file("Candidate/7", name, b"data")
    expected = [names[0], "a__Set-Cookie: b=c.pdf", ".._.._up.pdf", names[3]]
    for file, name in zip(await api.items("bullhorn", "Candidate/7"), expected, strict=True):
        headers = (await api.get(path_of(file, "/content"))).headers
        plain, _, extended = headers["content-disposition"].partition("; filename*=UTF-8''")
        assert unquote(extended) == name
        message = EmailMessage()
        message["Content-Disposition"] = plain
        assert message.get_filename().isascii()
        assert message.get_filename().endswith(".pdf")
        assert not set('"/\\%') & set(message.get_filename())
        assert "set-cookie" not in headers


async def test_only_safe_types_are_ever_inline(api):
    dispositions = {
        "application/pdf": "inline",
        "image/png": "inline",
        "text/plain": "inline",
        "text/html": "attachment",
        "TEXT/HTML; charset=utf-8": "attachment",
        "image/svg+xml": "attachment",
        "application/xhtml+xml": "attachment",
        "text/xml": "attachment",
    }
    for content_type, disposition in dispositions.items():
        typed = {"Content-Type": content_type}
        file = await api.add("bullhorn", PARENT, "page", b"<script>1</script>", typed)
        reply = await api.get(path_of(file, "/content"), params={"disposition": "inline"})
        assert reply.headers["content-disposition"].startswith(f"{disposition};"), content_type
        assert reply.headers["x-content-type-options"] == "nosniff"
        by_default = await api.head(path_of(file, "/content"))
        assert by_default.headers["content-disposition"].startswith("attachment;")


async def test_a_range_with_a_validator_gets_the_whole_file(api):
    file = await api.add("bullhorn", PARENT, "a.txt", b"0123456789")
    assert await api.content(file, {"Range": "bytes=5-", "If-Range": '"old"'}) == b"0123456789"
