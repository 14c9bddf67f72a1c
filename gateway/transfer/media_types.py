"""Works out, compares and tidies media types."""

import re
from functools import lru_cache
from importlib.resources import files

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


def detect(name: str, head: bytes, fallback: str | None = None, tail: bytes = b"") -> str:
    """A sure signature decides, unless it allows the type of the name or of `fallback`."""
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
        fallback = None  # if it still held, the signature would show it
    return by_name or fallback or ("text/plain" if _is_text(head) else UNKNOWN)


def can_be(content_type: str, head: bytes, tail: bytes = b"") -> bool:
    """Whether such a file may have this type, or one of a family such as `image/*`."""
    return fitting_type(content_type, signatures.identify(head, tail)) is not None


def fitting_type(wanted: str, known: signatures.Format | None) -> str | None:
    """`wanted`, or for a family one of its members, if a file of this format may have it.

    A known format allows only its types, and other bytes only the remaining types.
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
    return next((each for each in fitting if each != "image/svg+xml"), None)  # it can hold scripts


def type_for(name: str) -> str | None:
    return _BY_EXTENSION.get(split_extension(name)[1].lower())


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


def _is_text(head: bytes) -> bool:
    text = head.decode(errors="replace").rstrip("\ufffd")  # the head may end inside a character
    return bool(text) and not re.search("[\x00-\x08\x0e-\x1a\ufffd]", text)
