"""Works out, compares and tidies media types."""

import re
from contextlib import suppress
from functools import lru_cache
from importlib.resources import files

import puremagic

from adapters.errors import InvalidRequest
from adapters.names import split_extension
from gateway.transfer import signatures

UNKNOWN = "application/octet-stream"
_GENERIC = {UNKNOWN, "application/x-www-form-urlencoded", "binary/octet-stream", "*/*", ""}
# What clients write when they do not know the type, or when they mean the form around the file.
_PLACEHOLDER = re.compile(
    r"([a-z]+|\*)/\*|\*|null|undefined|unknown|false|file|image|(content|unknown|www)/unknown"
    r"|application/((x-)?(unknown|binary|download)|force-download|octet_?stream)"
    r"|multipart/(form-?data|form-file|mixed)"
)
_VALID = re.compile(r"[a-z0-9][a-z0-9!#$&^_.+-]{0,126}/[a-z0-9][a-z0-9!#$&^_.+-]{0,126}")
_ALIASES = {
    "image/jpg": "image/jpeg",
    "image/pjpeg": "image/jpeg",
    "image/x-png": "image/png",
    "image/psd": "image/vnd.adobe.photoshop",
}
_BY_EXTENSION = {
    f".{extension}": line.split()[0]
    for line in files("gateway.transfer").joinpath("media_types.txt").read_text().splitlines()
    if not line.startswith("#")
    for extension in line.split()[1:]
}
_EXTENSIONS = {kind: extension for extension, kind in reversed(_BY_EXTENSION.items())}
# Their signatures settle the matter. Others, such as ZIP's, are shared by many formats.
_UNMISTAKABLE = {".pdf", ".png", ".jpg", ".jpeg", ".jfif", ".gif", ".webp", ".psd", ".tif", ".tiff"}
_UNMISTAKABLE_TYPES = {_BY_EXTENSION.get(extension) for extension in _UNMISTAKABLE}
# puremagic takes these for WebP and TIFF, though sound, video and text also begin so.
_WEAK_SIGNATURES = (b"RIFF", b"I I")


@lru_cache(32)
def essence(content_type: str | None) -> str | None:
    """The bare lower-case type, or None if there is no valid, specific one."""
    bare = _bare(content_type)
    specific = bare not in _GENERIC and _VALID.fullmatch(bare) and not _PLACEHOLDER.fullmatch(bare)
    return bare if specific else None


def parse_declared(content_type: str | None) -> str | None:
    """A caller's word, which is refused if malformed. Take its `essence` before storing it.

    Well-formed placeholders pass, because the digests in idempotency records hold this value.
    """
    bare = _bare(content_type)
    if bare in _GENERIC:
        return None
    if _VALID.fullmatch(bare):
        return bare
    if _PLACEHOLDER.fullmatch(bare):
        return None
    raise InvalidRequest(
        "The file's Content-Type is not a media type such as image/png. "
        "Leave it out to have it worked out."
    )


def detect(name: str, head: bytes, fallback: str | None = None) -> str:
    if fallback in _UNMISTAKABLE_TYPES:
        fallback = None  # if it still held, the signature would show it
    by_name = _BY_EXTENSION.get(split_extension(name)[1].lower())
    if found := _by_signature(head) or by_name or fallback:
        return found
    if head.startswith(b"PK\x03\x04"):
        return "application/zip"
    return "text/plain" if _is_text(head) else UNKNOWN


def can_be(content_type: str, head: bytes) -> bool:
    """Whether a file that begins so may have this type, or one of a family such as `image/*`."""
    wanted = _bare(content_type)
    if wanted in ("*/*", UNKNOWN):
        return True
    if not wanted.endswith("/*"):
        return signatures.allows(head, _ALIASES.get(wanted, wanted))
    # Any bytes would pass for a member that has no signature, and SVG can hold scripts.
    return any(
        signatures.allows(head, member) and signatures.has_signature(member)
        for member in _EXTENSIONS
        if member.startswith(wanted[:-1]) and member != "image/svg+xml"
    )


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
