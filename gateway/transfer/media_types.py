"""Works out, compares and tidies media types."""

import mimetypes
import re
from contextlib import suppress

import puremagic

from adapters.errors import InvalidRequest
from adapters.names import split_extension

UNKNOWN = "application/octet-stream"
_GENERIC = {UNKNOWN, "application/x-www-form-urlencoded", "binary/octet-stream", "*/*", ""}
_VALID = re.compile(r"[a-z0-9][a-z0-9!#$&^_.+-]{0,126}/[a-z0-9][a-z0-9!#$&^_.+-]{0,126}")
_ALIASES = {
    "image/jpg": "image/jpeg",
    "image/pjpeg": "image/jpeg",
    "image/x-png": "image/png",
    "image/psd": "image/vnd.adobe.photoshop",
}
_OFFICE = "application/vnd.openxmlformats-officedocument"
# Python's own table, not the machine's, so that every replica decides alike.
_BY_EXTENSION = mimetypes.MimeTypes().types_map[True] | {
    ".docx": f"{_OFFICE}.wordprocessingml.document",
    ".xlsx": f"{_OFFICE}.spreadsheetml.sheet",
    ".pptx": f"{_OFFICE}.presentationml.presentation",
    ".odt": "application/vnd.oasis.opendocument.text",
    ".ods": "application/vnd.oasis.opendocument.spreadsheet",
    ".rtf": "application/rtf",
    ".md": "text/markdown",
    ".webp": "image/webp",
    ".psd": "image/vnd.adobe.photoshop",
}
_EXTENSIONS = {kind: extension for extension, kind in reversed(_BY_EXTENSION.items())}
# Their signatures settle the matter. Others, such as ZIP's, are shared by many formats.
_UNMISTAKABLE = {".pdf", ".png", ".jpg", ".jpeg", ".jfif", ".gif", ".webp", ".psd", ".tif", ".tiff"}
_UNMISTAKABLE_TYPES = {_BY_EXTENSION.get(extension) for extension in _UNMISTAKABLE}
# puremagic takes these for WebP and TIFF, though sound, video and text also begin so.
_WEAK_SIGNATURES = (b"RIFF", b"I I")


def essence(content_type: str | None) -> str | None:
    """The bare lower-case type, or None if there is no valid, specific one."""
    bare = _bare(content_type)
    return bare if bare not in _GENERIC and _VALID.fullmatch(bare) else None


def parse_declared(content_type: str | None) -> str | None:
    """As `essence`, for a caller's word, which is refused if malformed."""
    if _bare(content_type) not in _GENERIC and essence(content_type) is None:
        raise InvalidRequest("The file's Content-Type is not a media type such as image/png.")
    return essence(content_type)


def detect(name: str, head: bytes, fallback: str | None = None) -> str:
    if fallback in _UNMISTAKABLE_TYPES:
        fallback = None  # if it still held, the signature would show it
    by_name = _BY_EXTENSION.get(split_extension(name)[1].lower())
    if found := _by_signature(head) or by_name or fallback:
        return found
    if head.startswith(b"PK\x03\x04"):
        return "application/zip"
    return "text/plain" if _is_text(head) else UNKNOWN


def same_type(one: str, other: str) -> bool:
    one, other = _bare(one), _bare(other)
    return _ALIASES.get(one, one) == _ALIASES.get(other, other)


def has_aliases(content_type: str) -> bool:
    return any(content_type in pair for pair in _ALIASES.items())


def extension_for(content_type: str) -> str:
    return (
        ""
        if content_type == UNKNOWN
        else _EXTENSIONS.get(_ALIASES.get(content_type, content_type), "")
    )


def _bare(content_type: str | None) -> str:
    return (content_type or "").partition(";")[0].strip().lower()


def _by_signature(head: bytes) -> str | None:
    with suppress(puremagic.PureError, ValueError):
        for match in puremagic.magic_string(head):
            strong = match.byte_match not in _WEAK_SIGNATURES and match.offset >= 0
            plausible = match.extension == ".pdf" or not _is_text(head)
            if strong and plausible and match.extension in _UNMISTAKABLE:
                return _BY_EXTENSION.get(match.extension, "image/jpeg")
    return None


def _is_text(head: bytes) -> bool:
    text = head.decode(errors="replace").rstrip("\ufffd")  # the head may end inside a character
    return bool(text) and not re.search("[\x00-\x08\x0e-\x1a\ufffd]", text)
