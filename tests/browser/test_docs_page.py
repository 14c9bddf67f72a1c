import io
import zipfile

import pytest

from gateway.sandbox.samples import sample_pdf, sample_png
from tests.openapi.typed_values import TYPED, WEBHOOK_REPAIRS
from tests.support.client import ok, path_of, problem

PARENT = "Candidate/123"
PDF = sample_pdf("From the docs page")


async def test_nothing_works_before_authorizing(anonymous_docs):
    form = await anonymous_docs.open("list_connections")
    await form.execute(401)
    assert (await form.json())["code"] == "unauthenticated"


async def test_upload_list_download_and_delete(docs, api):
    upload = await docs.open("upload", parent=PARENT)
    await upload.pick_file("Резюме Zoë.pdf", PDF, "application/pdf")
    await upload.execute(201)
    stored = await upload.json()
    # Swagger UI is apt to fill untouched fields with the word "string".
    assert stored["name"] == "Резюме Zoë.pdf"
    assert "string" not in stored.values()
    assert stored["description"] is None

    listing = await docs.open("list_attachments")
    await listing.execute(200)
    assert stored["id"] in [item["id"] for item in (await listing.json())["items"]]

    download = await docs.open("download", id=stored["id"])
    await download.execute(200)
    assert await download.save_file() == ("Резюме Zoë.pdf", PDF)

    await (await docs.open("delete_attachment", id=stored["id"])).execute(204)
    problem(await api.get(path_of(stored)), 404, "not_found")
    await listing.execute(200)
    assert stored["id"] not in [item["id"] for item in (await listing.json())["items"]]


async def test_a_raw_body_is_uploaded_and_replaced(docs, api):
    upload = await docs.open("upload", parent=PARENT, name="badge.png", description="At the gate")
    await upload.choose_media_type("application/octet-stream")
    await upload.pick_file("any.bin", sample_png())
    await upload.execute(201)
    stored = await upload.json()
    assert (stored["content_type"], stored["description"]) == ("image/png", "At the gate")
    assert await api.content(stored) == sample_png()

    replace = await docs.open("replace_content", id=stored["id"])
    await replace.choose_media_type("application/octet-stream")
    await replace.pick_file("other.bin", sample_png(seed=1))
    await replace.execute(200)
    assert await api.content(stored) == sample_png(seed=1)


async def test_files_that_swagger_ui_takes_for_text_keep_their_bytes(docs, api):
    for name, media_type, data in (
        ("cv.odt", "application/vnd.oasis.opendocument.text", bytes(range(256))),
        ("staff.csv", "text/csv", "имя;город".encode("cp1251")),
        ("form.json", "application/json", b'\xef\xbb\xbf{"a":  1}'),
    ):
        stored = await api.add("bullhorn", PARENT, name, data, {"Content-Type": media_type})
        download = await docs.open("download", id=stored["id"])
        await download.execute(200)
        assert await download.save_file() == (name, data)


@pytest.mark.timeout(600)
async def test_every_operation_runs_once_its_target_is_typed(docs, api):
    paths = ok(await api.get("/openapi.json"))["paths"]
    signed = {}
    await docs.page.get_by_role("link", name="Protocol details").click()
    for path, methods in paths.items():
        for operation in methods.values():
            if operation["tags"] == ["Resumable uploads"]:  # for tus clients, not for people
                continue
            if operation["operationId"] in WEBHOOK_REPAIRS:
                continue
            typed = dict(TYPED[operation["operationId"]])
            if "{token}" in path:
                typed["token"] = signed["url"].rpartition("/")[2]
            if operation["operationId"] == "revoke_share":
                typed["id"] = signed["id"]
            form = await docs.open(operation["operationId"], **typed)
            if "multipart/form-data" in operation.get("requestBody", {}).get("content", {}):
                await form.pick_file("new.pdf", PDF)
            await form.execute(min(operation["responses"]))
            if operation["operationId"] in ("share", "create_upload_url"):
                signed = await form.json()
            if operation["operationId"] == "download_archive":
                _, archive = await form.save_file()
            await form.fold()
    assert zipfile.ZipFile(io.BytesIO(archive)).read("new.pdf") == PDF
