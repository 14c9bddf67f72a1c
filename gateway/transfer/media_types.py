"""Detects, compares and normalizes media types."""

import re
from importlib.resources import files

from adapters.errors import InvalidRequest
from adapters.names import split_extension
from gateway.transfer import signatures

UNKNOWN = "application/octet-stream"
_GENERIC = {UNKNOWN, "application/x-www-form-urlencoded", "binary/octet-stream", "*/*", ""}
# Clients send these when they do not know the type, or when they mean the enclosing form.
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


def essence(content_type: str | None) -> str | None:
    """Return the type in lower case without parameters, or None if it is invalid or generic."""
    bare = _bare(content_type)
    specific = bare not in _GENERIC and _VALID.fullmatch(bare) and not _PLACEHOLDER.fullmatch(bare)
    return bare if specific else None


def parse_declared(content_type: str | None) -> str | None:
    """Parse the type that a caller declared, or raise. Take its `essence` before storing it.

    Well-formed placeholders are returned as they are, because the digests in idempotency records
    include this value.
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


def detect(name: str, head: bytes, fallback: str | None = None, tail: bytes = b"") -> str:
    """Choose a file's type from its signature, its name and `fallback`.

    A decisive signature wins, unless its format also allows the type of the name or `fallback`.
    """
    known = signatures.identify(head, tail)
    by_name = type_for(name)
    if known and known.usual_type == "application/zip":
        known = signatures.ANY_ZIP  # an unusual document is likelier than a wrong name
    if known and known.decisive and known.usual_type:
        fitting = (each for each in (by_name, fallback) if each and known.allows(each))
        return next(fitting, known.usual_type)
    if known and known.usual_type == "application/pdf" and by_name in (None, UNKNOWN):
        return known.usual_type
    if fallback and signatures.is_decisive(fallback):
        fallback = None  # a file of that type would have shown its signature
    return by_name or fallback or ("text/plain" if _is_text(head) else UNKNOWN)


def can_be(content_type: str, head: bytes) -> bool:
    """Return whether a file that starts with `head` can have this type, such as `image/*`."""
    return fitting_type(content_type, signatures.identify(head)) is not None


def fitting_type(wanted: str, known: signatures.FileFormat | None) -> str | None:
    """Return `wanted` if a file of the format `known` can have that type, and otherwise None.

    For a family such as `image/*`, return a member that fits. A file of no known format can have
    only a type that has no signature.
    """
    wanted = _bare(wanted)
    if wanted in ("*/*", UNKNOWN):
        return UNKNOWN
    if not wanted.endswith("/*"):
        usual = _ALIASES.get(wanted, wanted)
        fits = known.allows(usual) if known else not signatures.has_signature(usual)
        return wanted if fits else None
    if known is None:  # any bytes would pass for a member that has no signature
        return None
    members = (known.usual_type or "", *_EXTENSIONS)
    fitting = (each for each in members if each.startswith(wanted[:-1]) and known.allows(each))
    return next((each for each in fitting if each != "image/svg+xml"), None)  # SVG can run scripts


def type_for(name: str) -> str | None:
    return _BY_EXTENSION.get(split_extension(name)[1].lower())


def same_type(one: str, other: str) -> bool:
    one, other = _bare(one), _bare(other)
    return _ALIASES.get(one, one) == _ALIASES.get(other, other)


def has_aliases(content_type: str) -> bool:
    return any(content_type in pair for pair in _ALIASES.items())


def extension_for(content_type: str) -> str:
    if content_type == UNKNOWN:
        return ""
    return _EXTENSIONS.get(_ALIASES.get(content_type, content_type), "")


def _bare(content_type: str | None) -> str:
    return (content_type or "").partition(";")[0].strip().lower()


def _is_text(head: bytes) -> bool:
    text = head.decode(errors="replace").rstrip("\ufffd")  # the head may end inside a character
    return bool(text) and not re.search("[\x00-\x08\x0e-\x1a\ufffd]", text)
