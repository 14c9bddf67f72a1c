"""Files as real programs write them."""

import io
import random
import zipfile
from functools import cache

import pillow_heif
from PIL import Image

OPEN_XML = "application/vnd.openxmlformats-officedocument"
DOCX, XLSX = f"{OPEN_XML}.wordprocessingml.document", f"{OPEN_XML}.spreadsheetml.sheet"
PPTX = f"{OPEN_XML}.presentationml.presentation"
ODT, ODS = (f"application/vnd.oasis.opendocument.{kind}" for kind in ("text", "spreadsheet"))
IMAGES = {kind: f"image/{kind.lower()}" for kind in ("PNG", "JPEG", "GIF", "WEBP", "TIFF", "BMP")}
IMAGES |= {"HEIF": "image/heic", "AVIF": "image/avif", "JPEG2000": "image/jp2"}


def written(save, *arguments):
    save(buffer := io.BytesIO(), *arguments)
    return buffer.getvalue()


def picture(kind):
    pillow_heif.register_heif_opener()
    return written(Image.new("RGB", (32, 32), "teal").save, kind)


def repacked(data, *, first=(), last=None, method=zipfile.ZIP_DEFLATED):
    """As a tool leaves it that unzips a document, adds parts to it and zips it again."""
    source = zipfile.ZipFile(io.BytesIO(data))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in dict(first).items():
            archive.writestr(name, content)
        for name in sorted(source.namelist(), key=lambda name: name == last):
            archive.writestr(name, source.read(name))
    return buffer.getvalue()


@cache
def samples():
    """The bytes and the true type of each, by a description."""
    # These are slow to import, and only one worker of a parallel run needs them.
    import docx
    import openpyxl
    import pptx
    from odf.opendocument import OpenDocumentSpreadsheet, OpenDocumentText

    word, pdf = written(docx.Document().save), picture("PDF")
    text, sheet = written(OpenDocumentText().write), written(OpenDocumentSpreadsheet().write)
    photo = random.Random(1).randbytes(400_000)
    return {kind: (picture(kind), media_type) for kind, media_type in IMAGES.items()} | {
        "pdf": (pdf, "application/pdf"),
        "pdf after a header": (b"Content-type: application/pdf\r\n\r\n" + pdf, "application/pdf"),
        "pdf after a warning": (b"<br />\n<b>Notice</b>: x<br />" + pdf, "application/pdf"),
        "pdf after padding": (bytes(1000) + pdf, "application/pdf"),
        "docx": (word, DOCX),
        "docx with a label": (repacked(word, first={"docMetadata/LabelInfo.xml": "<a/>"}), DOCX),
        "docx after a photo": (repacked(word, first={"media/image.jpg": photo}), DOCX),
        "xlsx": (written(openpyxl.Workbook().save), XLSX),
        "pptx": (written(pptx.Presentation().save), PPTX),
        "odt": (text, ODT),
        "odt, mimetype last": (repacked(text, first={"Pictures/1": photo}, last="mimetype"), ODT),
        "ods": (sheet, ODS),
        "ods, mimetype last": (repacked(sheet, last="mimetype"), ODS),
        "zip of a docx": (zip_of({"cv.docx": word}), "application/zip"),
        "zip of a pdf": (zip_of({"cv.pdf": b"\n" + pdf}), "application/zip"),
    }


def zip_of(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()
