"""The type that a file is given, and the types that its bytes allow."""

import io
import zipfile
from importlib.resources import files

import pytest

from gateway.sandbox.samples import sample_pdf
from gateway.transfer import media_types
from tests.conformance.stage import image
from tests.support.client import path_of

OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(504)
SIGNED = b"\x30\x82\x10\x00\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02" + sample_pdf("Signed")
OPEN_XML = "application/vnd.openxmlformats-officedocument"
DOCX, XLSX = f"{OPEN_XML}.wordprocessingml.document", f"{OPEN_XML}.spreadsheetml.sheet"
ODT = "application/vnd.oasis.opendocument.text"


def zipped(*names, content=""):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, content)
    return buffer.getvalue()


WORKBOOK = zipped("[Content_Types].xml", "xl/workbook.xml")
SLIDES = zipped("[Content_Types].xml", "ppt/presentation.xml")
DOCUMENTS = {
    "offer.MSG": (OLE, "application/vnd.ms-outlook"),
    "offer.eml": (b"From: a@example.com\r\n\r\nHello", "message/rfc822"),
    "hours.xlsm": (WORKBOOK, "application/vnd.ms-excel.sheet.macroenabled.12"),
    "talk.ppsx": (SLIDES, f"{OPEN_XML}.presentationml.slideshow"),
    "talk.odp": (zipped("mimetype"), "application/vnd.oasis.opendocument.presentation"),
    "plan.vsdx": (zipped("[Content_Types].xml"), "application/vnd.ms-visio.drawing"),
    "attestato.pdf.p7m": (SIGNED, "application/pkcs7-mime"),
    "contract.asice": (zipped("mimetype"), "application/vnd.etsi.asic-e+zip"),
}
# Each sample's bytes allow the types beside it, and none of the others in this table.
SAMPLES = [
    (sample_pdf("CV"), {"application/pdf"}),
    (image(), {"image/png", "image/*"}),
    (b"\xff\xd8\xff\xe1\x00\x10Exif", {"image/jpeg", "image/jpg", "image/*"}),
    (b"\0\0\0\x18ftypheic\0\0\0\0mif1heic", {"image/heic", "image/*"}),
    (zipped("[Content_Types].xml", "word/document.xml"), {DOCX, "application/zip"}),
    (WORKBOOK, {XLSX, "application/zip"}),
    (zipped("mimetype", content=ODT), {ODT, "application/zip"}),
    (zipped("setup.exe"), {"application/zip"}),
    (OLE, {"application/msword"}),
    ("имя;город".encode("cp1251"), {"text/plain", "text/csv", "text/*"}),
    ("name".encode("utf-16"), {"text/plain", "text/csv", "text/*"}),
    (b"<!DOCTYPE html><p>%PDF-1.4", {"text/html", "text/*"}),
    (b'<?xml version="1.0"?><svg xmlns="">', {"image/svg+xml", "text/html", "text/*"}),
    (b"MZ\x90\0\x03\0", set()),
    (b"\x01\x02\x03", {"application/x-house-format"}),
]


async def test_documents_without_a_type_get_their_own(start_one):
    api = await start_one("bullhorn")
    for name, (data, expected) in DOCUMENTS.items():
        assert (await api.add("bullhorn", "Candidate/123", name, data))["content_type"] == expected
        assert media_types.can_be(expected, data), name


@pytest.mark.parametrize(("head", "allowed"), SAMPLES, ids=range(len(SAMPLES)))
def test_bytes_allow_only_their_own_types(head, allowed):
    every_type = set().union(*(types for _, types in SAMPLES))
    assert {each for each in every_type if media_types.can_be(each, head[:2048])} == allowed
    assert media_types.can_be("*/*", head)


def test_every_type_in_the_table_fits_bullhorns_two_columns():
    table = files("gateway.transfer").joinpath("media_types.txt").read_text()
    types = [line.split()[0] for line in table.splitlines() if not line.startswith("#")]
    assert max(len(half) for each in types for half in each.split("/")) <= 64


async def test_an_extension_that_the_vendor_keeps_apart_is_joined_to_the_name(start_one, bullhorn):
    api, parent = await start_one("bullhorn"), "Candidate/7001"
    bullhorn.add_file(parent, "passport", b"%PDF-", "application/pdf", fileExtension=".pdf")
    [file] = await api.items("bullhorn", parent)
    reply = await api.get(path_of(file, "/content"))
    assert 'filename="passport.pdf"' in reply.headers["content-disposition"]
    archive = await api.get(f"/v1/connections/bullhorn/archive?parent={parent}")
    assert zipfile.ZipFile(io.BytesIO(archive.content)).namelist() == ["passport.pdf"]
