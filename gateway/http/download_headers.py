"""Builds the headers of a download."""

import re
import unicodedata
from urllib.parse import quote

from adapters.names import CONTROL_CHARACTER, SEPARATOR
from gateway.http.exchange import Header
from gateway.http.validators import validator_headers
from gateway.service.downloads import ContentVersion, FileInfo
from gateway.transfer.charsets import ASCII

# A browser displays these types without running the file's scripts. Other types are never inline.
_SAFE_INLINE = re.compile(
    r"application/pdf|text/plain|image/(png|jpe?g|pjpeg|gif|webp|avif|bmp|tiff)"
    r"|(audio|video)/[a-z0-9.-]+"
)
_UNPRINTABLE = re.compile(f"{CONTROL_CHARACTER.pattern}|{SEPARATOR.pattern}")
_UNSAFE_IN_FALLBACK = re.compile(r'[^ -~]|["%;/\\]')
_COMMON_HEADERS = (
    (b"x-content-type-options", b"nosniff"),
    (b"cache-control", b"private, no-store"),
    (b"referrer-policy", b"no-referrer"),
)


def download_headers(file: FileInfo, part: range | None, *, inline: bool) -> list[Header]:
    inline = inline and _SAFE_INLINE.fullmatch(file.content_type) is not None
    headers = [
        (b"content-type", _content_type(file, inline=inline).encode()),
        (b"content-disposition", content_disposition(file.name, inline=inline)),
        *_COMMON_HEADERS,
        *validator_headers(file.version),
    ]
    if not inline:  # browsers do not open their PDF viewer under this policy
        headers.append((b"content-security-policy", b"default-src 'none'; sandbox"))
    if part is not None:
        span = f"bytes {part.start}-{part.stop - 1}/{file.size}"
        headers.append((b"content-range", span.encode()))
    if (length := file.size if part is None else len(part)) is not None:
        headers.append((b"content-length", b"%d" % length))
    return headers


def not_modified_headers(version: ContentVersion) -> list[Header]:
    return [*_COMMON_HEADERS, *validator_headers(version)]


def content_disposition(name: str, *, inline: bool) -> bytes:
    """Follow RFC 6266: an ASCII fallback name for old clients, and then the real name."""
    name = _UNPRINTABLE.sub("_", name) or "attachment"
    plain = name
    if not name.isascii():
        letters = unicodedata.normalize("NFKD", name)
        plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    kind, fallback = "inline" if inline else "attachment", _UNSAFE_IN_FALLBACK.sub("_", plain)
    return f"{kind}; filename=\"{fallback}\"; filename*=UTF-8''{quote(name, safe='')}".encode()


def _content_type(file: FileInfo, *, inline: bool) -> str:
    charset = file.charset
    if charset == ASCII:  # ASCII needs no label, but a browser would otherwise guess
        charset = "utf-8" if inline else None
    return f"{file.content_type}; charset={charset}" if charset else file.content_type
