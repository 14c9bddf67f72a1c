"""Recognises a file's format by its bytes. docs/architecture.md says why no library does this."""

import io
import re
import zipfile
from contextlib import suppress
from typing import NamedTuple


class FileFormat(NamedTuple):
    usual_type: str | None  # None if only the file's name can choose among `types`
    types: str = ""  # a regular expression for the other types that this format can have
    decisive: bool = True  # whether the signature is sure enough to overrule a file's name

    def allows(self, content_type: str) -> bool:
        return content_type == self.usual_type or re.fullmatch(self.types, content_type) is not None


ZIP_START = b"PK\x03\x04"
_OPEN_XML = "application/vnd.openxmlformats-officedocument"
_OPEN_DOCUMENT = "application/vnd.oasis.opendocument"
_ZIP = r"application/(x-)?zip(-compressed)?"
_OTHER_ZIPS = (
    rf"{_ZIP}|application/(.*\+zip|java-archive|oxps|vnd\.(apple\.(pages|numbers|keynote)"
    r"|google-earth\.kmz|ms-(xpsdocument|officetheme|visio\..*)|sun\.xml\..*))"
)
_MARKUP = r"text/html|(text|application)/xml|application/.*[+-]xml"
_TEXT = (
    r"text/(?!html|xml|rtf).*|message/.*"
    r"|application/((.*\+)?json|javascript|mbox|yaml|pgp-.*|pkcs7-.*)"
)


def _office(usual: str, program: str) -> FileFormat:
    family = usual.partition(".")[0]
    macros = rf"application/vnd\.ms-{program}\..*macroenabled\.12"
    return FileFormat(f"{_OPEN_XML}.{usual}", rf"{_OPEN_XML}\.{family}\..*|{macros}|{_ZIP}")


_BY_FOLDER = {
    "word": _office("wordprocessingml.document", "word"),
    "xl": _office("spreadsheetml.sheet", "excel"),
    "ppt": _office("presentationml.presentation", "powerpoint"),
}
_PLAIN_ZIP = FileFormat("application/zip", _OTHER_ZIPS)
_ANY_OFFICE = FileFormat(
    "application/zip", "|".join((_OTHER_ZIPS, *(f.types for f in _BY_FOLDER.values())))
)
_ANY_OPEN_DOCUMENT = FileFormat(
    "application/zip", rf"{_OPEN_DOCUMENT}\.(?!.*flat-xml).*|{_OTHER_ZIPS}"
)
ANY_ZIP = FileFormat("application/zip", f"{_ANY_OFFICE.types}|{_ANY_OPEN_DOCUMENT.types}")
_OFFICE_PARTS = {"[Content_Types].xml", "[trash]", "_rels", "docProps", "docMetadata", "customXml"}
_OPEN_DOCUMENT_PARTS = {"mimetype", "content.xml", "styles.xml", "Configurations2", "Thumbnails"}
_LOCAL_HEADER = re.compile(rb"PK\x03\x04.{22}(..)..", re.DOTALL)
_OPEN_DOCUMENT_KIND = re.compile(rb"opendocument\.(text|spreadsheet|presentation|graphics)")

_BOM = rb"(\xef\xbb\xbf)?\s*+"
_PAST_COMMENTS = _BOM + rb"(?><!--.*?-->\s*)*+"
# The first signature that matches decides.
_SIGNATURES = (
    (_BOM + rb"%PDF-", FileFormat("application/pdf")),
    (rb"\x89PNG\r\n\x1a\n", FileFormat("image/png", "image/apng")),
    (rb"\xff\xd8\xff", FileFormat("image/jpeg")),
    (rb"GIF8[79]a", FileFormat("image/gif")),
    (rb"RIFF.{4}WEBP", FileFormat("image/webp")),
    (rb"II[*+]\0|MM\0[*+]", FileFormat("image/tiff")),
    (rb"8BPS\0", FileFormat("image/vnd.adobe.photoshop")),
    (rb"BM.{4}\0{4}", FileFormat("image/bmp", "image/x-ms-bmp")),
    (rb"\0\0\0\x0cjP  \r\n", FileFormat("image/jp2")),
    (rb".{4}ftyp(avi[fs]|mif1.{4,20}avif)", FileFormat("image/avif")),
    (
        rb".{4}ftyp(hei[cmsx]|hev[cx]|m[is]f1)",
        FileFormat("image/heic", r"image/hei[cf](-sequence)?"),
    ),
    (rb".{4}ftypqt", FileFormat("video/quicktime", r"video/mp4")),
    (rb".{4}ftypM4A", FileFormat("audio/mp4", r"audio/x-m4a|video/mp4")),
    (rb"\0.{3}ftyp", FileFormat("video/mp4", r"(audio|video)/(mp4|3gpp2?|x-m4[av]|quicktime)")),
    (rb"RIFF.{4}WAVE", FileFormat("audio/x-wav", r"audio/(vnd\.)?wave?")),
    (rb"RIFF.{4}AVI ", FileFormat("video/x-msvideo")),
    (rb"ID3[\x02-\x04]", FileFormat("audio/mpeg", r"audio/(mp3|aac)")),
    (rb"\xff[\xe2\xe3\xf0-\xf3\xf8-\xfb]", FileFormat(None, r"audio/(mpeg|mp3|aac)", False)),
    (rb"OggS\0", FileFormat("audio/ogg", r"video/ogg|audio/opus")),
    (rb"fLaC[\0\x80]", FileFormat("audio/flac", r"audio/x-flac")),
    (rb"\x1a\x45\xdf\xa3", FileFormat("video/webm", r"(audio|video)/(webm|(x-)?matroska)")),
    (rb"PK\x05\x06", _PLAIN_ZIP),
    (
        rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
        FileFormat(
            None,
            r"application/(msword|vnd\.(visio|ms-(excel|powerpoint|outlook|project|publisher|works)))",
            False,
        ),
    ),
    (
        rb"\{\\rtf",
        FileFormat("application/rtf", r"text/rtf|application/msword"),
    ),  # often saved as .doc
    (rb"\x1f\x8b\x08", FileFormat("application/gzip", r"application/x-gzip")),
    (rb"7z\xbc\xaf\x27\x1c", FileFormat("application/x-7z-compressed")),
    (rb"Rar!\x1a\x07", FileFormat("application/vnd.rar", r"application/x-rar-compressed")),
    (rb".{257}ustar(\0|  \0)", FileFormat("application/x-tar", r"application/x-(g|us)tar")),
    (
        rb"\x30[\x80-\x84].{0,4}\x06",
        FileFormat(None, r"application/((x-)?pkcs7-.*|timestamped-data)", False),
    ),
    (
        rb"MZ.{0,62}\0|\x7fELF",
        FileFormat(None, r"application/(x-(executable|msdownload)|.*portable-executable)", False),
    ),
    # PDF readers accept a header anywhere in the first 1,024 bytes, but a text may also quote one.
    (
        rb".{0,1023}?([\r\n\0]%PDF-\d|.%PDF-\d\.\d\s.{0,256}\d obj)",
        FileFormat("application/pdf", _TEXT, False),
    ),
    # What Word saves as a web page or as XML is often named .doc, and opens as one.
    (
        _BOM + rb"(<|MIME-Version:).*(schemas-microsoft-com:office:word|Word\.Document)",
        FileFormat("text/html", f"application/msword|message/rfc822|{_MARKUP}", False),
    ),
    (_BOM + rb"(?=<).*?<svg[\s>]", FileFormat("image/svg+xml", _MARKUP, False)),
    (_PAST_COMMENTS + rb"<\?xml", FileFormat("text/xml", _MARKUP, False)),
    (
        _PAST_COMMENTS + rb"<(?i:!doctype|html|head|body|script|iframe)[\s>]",
        FileFormat("text/html", _MARKUP, False),
    ),
    (_BOM + rb"<[^\x00-\x08\x0e-\x19]+\Z", FileFormat("text/plain", f"{_TEXT}|{_MARKUP}", False)),
    (rb"\xff\xfe|\xfe\xff|[^\x00-\x08\x0e-\x19]+\Z", FileFormat("text/plain", _TEXT, False)),
)


def identify(head: bytes, tail: bytes = b"") -> FileFormat | None:
    """Return the file's format, if known. `tail`, the file's end, tells kinds of ZIP apart."""
    if head.startswith(ZIP_START):
        return _zip_format(head, tail)
    return next((known for start, known in _SIGNATURES if re.match(start, head, re.DOTALL)), None)


def has_signature(content_type: str) -> bool:
    formats = (ANY_ZIP, *(known for _, known in _SIGNATURES))
    return any(known.allows(content_type) for known in formats)


def is_decisive(content_type: str) -> bool:
    """Return whether every file of this type is recognised by its signature."""
    return any(known.decisive and known.usual_type == content_type for _, known in _SIGNATURES)


def _zip_format(head: bytes, tail: bytes) -> FileFormat:
    names, mimetype = _listed_names(tail)
    first_names = [
        head[found.end() :][: int.from_bytes(found[1], "little")].decode("latin-1")
        for found in _LOCAL_HEADER.finditer(head)
    ]
    # Without the directory only the first entry is certain. Later ones may be in a nested ZIP.
    top = {name.partition("/")[0] for name in names or first_names[:1]}
    if "[Content_Types].xml" in top if names else top & {*_OFFICE_PARTS, *_BY_FOLDER}:
        top |= {name.partition("/")[0] for name in first_names}
        return next((_BY_FOLDER[folder] for folder in _BY_FOLDER if folder in top), _ANY_OFFICE)
    if "mimetype" in top if names else top & _OPEN_DOCUMENT_PARTS:
        if first_names[:1] == ["mimetype"]:
            mimetype += head[:160]
        if kind := _OPEN_DOCUMENT_KIND.search(mimetype):
            usual = f"{_OPEN_DOCUMENT}.{kind[1].decode()}"
            return FileFormat(usual, f"{usual}-(template|master|web)|{_ZIP}")
        return _ANY_OPEN_DOCUMENT
    return _PLAIN_ZIP


def _listed_names(tail: bytes) -> tuple[list[str], bytes]:
    """Return the names in the ZIP's directory and its `mimetype` entry, if `tail` holds them."""
    names, mimetype = [], b""
    # zipfile reads an archive that lacks its start, and fails in many ways on a malformed one.
    with suppress(Exception), zipfile.ZipFile(io.BytesIO(tail)) as archive:
        names = archive.namelist()
        # With other methods, zipfile does not limit how much it decompresses at once.
        if archive.getinfo("mimetype").compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            with archive.open("mimetype") as entry:
                mimetype = entry.read(128)
    return names, mimetype
