"""Checks an untrusted file against allowed media types, such as those of an upload URL."""

from collections.abc import Sequence

from adapters.errors import UnsupportedMediaType
from adapters.names import MAX_NAME_LENGTH
from gateway.transfer import media_types, signatures
from gateway.transfer.media_types import UNKNOWN, fitting_type


def check(name: str, head: bytes, tail: bytes, allowed: Sequence[str]) -> tuple[str, str]:
    """Return the name and the media type to store, or raise if the file's type is not allowed.

    The name's extension is believed only if the bytes agree with it.
    """
    known = signatures.identify(head, tail)
    likely = [media_types.detect(each, head, tail=tail) for each in (name, "")]
    fitting = [each for each in likely if fitting_type(each, known)]
    if not is_restricted(allowed):
        return name, (*fitting, likely[1])[0]
    listed = (each for each in fitting if any(_covers(wanted, each) for wanted in allowed))
    others = filter(None, (fitting_type(wanted, known) for wanted in allowed))
    if content_type := next(listed, None) or next(others, None):
        return _with_extension(name, content_type, known), content_type
    found = f"is {known.usual_type}, which " if known and known.usual_type else ""
    raise UnsupportedMediaType(f"The file's content {found}is none of {', '.join(allowed)}.")


def is_restricted(allowed: Sequence[str]) -> bool:
    return bool(allowed) and {"*/*", UNKNOWN}.isdisjoint(allowed)


def _covers(wanted: str, content_type: str) -> bool:
    if wanted.endswith("/*"):
        return content_type.startswith(wanted[:-1]) and content_type != "image/svg+xml"
    return media_types.same_type(wanted, content_type)


def _with_extension(name: str, content_type: str, known: signatures.FileFormat | None) -> str:
    """Add an extension unless the name agrees with the type, since programs open a file by name."""
    usual = known.usual_type if known and known.decisive else None
    extension = media_types.extension_for(content_type) or media_types.extension_for(usual or "")
    named = media_types.type_for(name)
    # A name that maps to plain text is not trusted, since scripts such as .bat do too.
    if (
        named
        and named != "text/plain"
        and (named == usual or media_types.same_type(named, content_type))
    ):
        return name
    if name.lower().endswith(extension):
        return name
    return name[: MAX_NAME_LENGTH - len(extension)] + extension
