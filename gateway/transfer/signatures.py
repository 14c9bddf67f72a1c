"""Which media types a file's first bytes allow."""

import re

_OPEN_XML = r"application/vnd\.openxmlformats-officedocument\."
_MACROS = r"\..*macroenabled\.12"
_WORD = rf"{_OPEN_XML}word.*|application/vnd\.ms-word{_MACROS}"
_EXCEL = rf"{_OPEN_XML}spreadsheet.*|application/vnd\.ms-excel{_MACROS}"
_POWERPOINT = rf"{_OPEN_XML}presentation.*|application/vnd\.ms-powerpoint{_MACROS}"
_ZIP = r"application/(x-)?zip(-compressed)?"
_OTHER_ZIPS = (
    r"application/(.*\+zip|java-archive|oxps|vnd\.(apple\.(pages|numbers|keynote)"
    r"|google-earth\.kmz|ms-xpsdocument|ms-visio\..*))"
)
_OPEN_DOCUMENT = r"application/vnd\.oasis\.opendocument\.(?!.*flat-xml)"
_ZIP_ENTRY = rb"PK\x03\x04.{26}"
_OPEN_XML_START = rb"(?=%b(\[Content_Types]|\[trash]|_rels|docProps|customXml|word/|xl/|ppt/))" % (
    _ZIP_ENTRY
)
_MARKUP = r"text/html|(text|application)/xml|application/.*[+-]xml"
_TEXT = (
    r"text/(?!html|xml|rtf).*|message/.*"
    r"|application/((.*\+)?json|javascript|mbox|yaml|pgp-.*|pkcs7-.*)"
)

# How a format begins, and the types that it stands for. The first that matches decides.
_FORMATS = (
    (rb"(\xef\xbb\xbf)?\s*%PDF-", r"application/pdf"),
    (rb"\x89PNG\r\n\x1a\n", r"image/a?png"),
    (rb"\xff\xd8\xff", r"image/jpeg"),
    (rb"GIF8[79]a", r"image/gif"),
    (rb"RIFF.{4}WEBP", r"image/webp"),
    (rb"II[*+]\0|MM\0[*+]", r"image/tiff"),
    (rb"8BPS\0", r"image/vnd\.adobe\.photoshop"),
    (rb"BM.{4}\0{4}", r"image/(x-ms-)?bmp"),
    (rb".{4}ftyp(avi[fs]|mif1.{4,20}avif)", r"image/avif"),
    (rb".{4}ftyp(hei[cmsx]|hev[cx]|m[is]f1)", r"image/hei[cf](-sequence)?"),
    (rb".{4}ftyp", r"(audio|video)/(mp4|3gpp2?)|audio/x-m4a|video/(quicktime|x-m4v)"),
    (rb"RIFF.{4}WAVE", r"audio/(x-|vnd\.)?wave?"),
    (rb"RIFF.{4}AVI ", r"video/x-msvideo"),
    (rb"ID3[\x02-\x04]|\xff[\xe2\xe3\xf0-\xf3\xf8-\xfb]", r"audio/(mpeg|mp3|aac)"),
    (rb"OggS\0", r"(audio|video)/ogg|audio/opus"),
    (rb"fLaC[\0\x80]", r"audio/(x-)?flac"),
    (rb"\x1a\x45\xdf\xa3", r"(audio|video)/(webm|(x-)?matroska)"),
    (_OPEN_XML_START + rb".*?%bword/" % _ZIP_ENTRY, f"{_WORD}|{_ZIP}"),
    (_OPEN_XML_START + rb".*?%bxl/" % _ZIP_ENTRY, f"{_EXCEL}|{_ZIP}"),
    (_OPEN_XML_START + rb".*?%bppt/" % _ZIP_ENTRY, f"{_POWERPOINT}|{_ZIP}"),
    (_OPEN_XML_START, f"{_WORD}|{_EXCEL}|{_POWERPOINT}|{_OTHER_ZIPS}|{_ZIP}"),
    (_ZIP_ENTRY + rb"mimetype.{0,64}opendocument\.text", f"{_OPEN_DOCUMENT}text.*|{_ZIP}"),
    (_ZIP_ENTRY + rb"mimetype.{0,64}opendocument\.spr", f"{_OPEN_DOCUMENT}spr.*|{_ZIP}"),
    (_ZIP_ENTRY + rb"mimetype", f"{_OPEN_DOCUMENT}.*|{_OTHER_ZIPS}|{_ZIP}"),
    (rb"PK(\x03\x04|\x05\x06)", f"{_OTHER_ZIPS}|{_ZIP}"),
    (
        rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
        r"application/(msword|vnd\.(visio|ms-(excel|powerpoint|outlook|project|publisher|works)))",
    ),
    (rb"\{\\rtf", r"(application|text)/rtf|application/msword"),  # often saved as .doc
    (rb"\x1f\x8b", r"application/(x-)?gzip"),
    (rb"7z\xbc\xaf\x27\x1c", r"application/x-7z-compressed"),
    (rb"Rar!\x1a\x07", r"application/(vnd\.rar|x-rar-compressed)"),
    (rb"\x30[\x80-\x84].{0,4}\x06", r"application/((x-)?pkcs7-.*|timestamped-data)"),
    (rb"MZ.{0,62}\0|\x7fELF", r"application/(x-(executable|msdownload)|.*portable-executable)"),
    (rb"(\xef\xbb\xbf)?\s*(?=<).*?<svg[\s>]", rf"image/svg\+xml|{_MARKUP}"),
    (rb"(\xef\xbb\xbf)?\s*<([?!]|[A-Za-z][\w:-]*[\s/>])", _MARKUP),
    (rb"\xff\xfe|\xfe\xff|[^\x00-\x08\x0e-\x19]+\Z", _TEXT),  # in any charset
)


def allows(head: bytes, content_type: str) -> bool:
    """Bytes of a known format allow only its types, and other bytes only the remaining types."""
    for start, types in _FORMATS:
        if re.match(start, head, re.DOTALL):
            return re.fullmatch(types, content_type) is not None
    return not has_signature(content_type)


def has_signature(content_type: str) -> bool:
    return any(re.fullmatch(types, content_type) for _, types in _FORMATS)
