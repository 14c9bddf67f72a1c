"""Parses the headers of a multipart form, in the many dialects that clients write.

The headers are decoded as Latin-1, so each character stands for one byte.
"""

import re
from email.errors import HeaderParseError
from email.header import decode_header
from itertools import islice
from urllib.parse import unquote_to_bytes

import multipart

from adapters.errors import InvalidRequest
from adapters.names import SEPARATOR, has_dot_segment

# Hand-built forms omit quotes, or do not escape the quotes inside a value. So a quote ends a value
# only if another parameter or the header's end follows it.
_END = r"(?=\s*+(?:;|,?\s*+(?:filename\*?|charset)=|\Z))"
_PARAMETER = re.compile(
    rf"""[;,\s]([\w*-]+)\s*=\s*("(?:\\.|[^\\])*?"{_END}|".*?"{_END}|[^;]*)""",
    re.IGNORECASE | re.ASCII,
)
# The pattern scans to the header's end for each unclosed quote, so both limits bound its time.
_MAX_PARAMETERS, _MAX_LENGTH = 64, 4 << 10
_SECTION = re.compile(r"filename\*(?:([0-9]{1,3})(\*)?)?")
_CHARSET_AND_LANGUAGE = re.compile(r"([\w-]*)'[\w-]*'")
_ENCODED_WORD = re.compile(r"=\?[\w-]+\?[BbQq]\?[^?]*\?=")
_SURROGATE = re.compile("[\ud800-\udfff]")
_UNREADABLE = "\udcff"


def parameters(header: str) -> dict[str, str]:
    """Return a header's parameters by lower-case name, with the values still quoted."""
    found = list(islice(_PARAMETER.finditer(header[:_MAX_LENGTH]), _MAX_PARAMETERS + 1))
    if len(header) > _MAX_LENGTH or len(found) > _MAX_PARAMETERS:
        raise InvalidRequest(
            f"A Content-Type or Content-Disposition has up to {_MAX_LENGTH} bytes and "
            f"{_MAX_PARAMETERS} parameters."
        )
    return {match[1].lower(): match[2].strip(" \t") for match in found}


def boundary(content_type: str) -> bytes:
    value = parameters(content_type).get("boundary", "")
    if not value.startswith('"'):
        value = re.split(r",\s*\w+=", value)[0]
    return str(multipart.header_unquote(value)).encode("latin-1")


def charset(content_type: str) -> str | None:
    return re.split("[, ]", parameters(content_type).get("charset", "").strip("\"'"))[0] or None


def field_name(disposition: str) -> str:
    name = _unquoted(parameters(disposition).get("name", "")).strip("'\"")
    return name.encode("latin-1").decode(errors="replace")


def file_name(disposition: str, form_charset: str | None) -> str | None:
    """Return a part's file name.

    A name that cannot be decoded is no error yet, since the request may give another name. It is
    returned with a lone surrogate, which `require_readable` refuses.
    """
    given = parameters(disposition)
    try:
        name = _extended_name(given) or _plain_name(given, form_charset)
    except (ValueError, LookupError, HeaderParseError):
        return _UNREADABLE
    if not name or has_dot_segment(name.removeprefix("./")):
        return name  # the check of names refuses it later, unless `name` replaces it
    return SEPARATOR.split(name)[-1]  # some clients send the path on their own disk


def require_readable(name: str | None) -> str | None:
    if name and _SURROGATE.search(name):
        raise InvalidRequest(
            "The file's name must be UTF-8, or valid in the charset that it names. Set your client "
            "to write UTF-8, or give the name as `name` in the query, percent-encoded, or as "
            "`filename*=UTF-8''...`."
        )
    return name


def _extended_name(given: dict[str, str]) -> str | None:
    """Decode `filename*`, which mail libraries split into `filename*0*`, `filename*1*`, etc."""
    sections = sorted(
        (int(match[1] or 0), match[1] is None or bool(match[2]), value.strip('"'))
        for name, value in given.items()
        if (match := _SECTION.fullmatch(name))
    )
    data, encoding = b"", "utf-8"
    for number, escaped, value in sections:
        if number == 0 and escaped:
            if prefix := _CHARSET_AND_LANGUAGE.match(value):
                encoding, value = prefix[1] or encoding, value[prefix.end() :]
            elif "filename" in given:
                return None
        raw = value.encode("latin-1")
        data += unquote_to_bytes(raw) if escaped else raw
    return data.decode(encoding)


def _plain_name(given: dict[str, str], form_charset: str | None) -> str | None:
    if "filename" not in given:
        return None
    value = given["filename"]
    if value.startswith("'") and given.get("name", "").startswith("'"):
        value = f'"{value[1:-1]}"'
    value = _unquoted(re.sub(r'\A""(.+)""\Z', r'"\1"', value), is_path=True)
    if value.isascii() and _ENCODED_WORD.search(value):  # RFC 2047, as .NET writes it
        return "".join(word.decode(named or "ascii") for word, named in decode_header(value))
    try:
        return value.encode("latin-1").decode()
    except UnicodeDecodeError:
        return value.encode("latin-1").decode(form_charset or "utf-8")


def _unquoted(value: str, *, is_path: bool = False) -> str:
    return str(multipart.content_disposition_unquote(value, is_path))
