"""The rules for file and folder names, the same on every vendor."""

import re
import unicodedata
from urllib.parse import unquote

from adapters.errors import InvalidRequest

MAX_NAME_LENGTH = 255
CONTROL_CHARACTER = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
SEPARATOR = re.compile(r"[/\\]")
_FAKE_PATH = re.compile(r"\A[a-z]:\\fakepath\\", re.IGNORECASE)


def clean_name(name: str) -> str:
    """Return the name in NFC, without a browser's fake path, or refuse it."""
    name = composed(_FAKE_PATH.sub("", name))
    if not name.strip():
        raise InvalidRequest("`name` is empty.")
    if CONTROL_CHARACTER.search(name):
        raise InvalidRequest("`name` has a control character.")
    if has_dot_segment(name):
        raise InvalidRequest("`name` may not be, or have a part that is, `.` or `..`.")
    if SEPARATOR.search(name):
        raise InvalidRequest("`name` has a slash or backslash. Give the folder as `parent`.")
    if len(name) > MAX_NAME_LENGTH:
        raise InvalidRequest(f"`name` is longer than {MAX_NAME_LENGTH} characters.")
    return name


def composed(text: str) -> str:
    """Return the NFC form, in which names are compared so that Unicode spelling is ignored."""
    return unicodedata.normalize("NFC", text)


def has_dot_segment(path: str) -> bool:
    """Return whether a server that trims or decodes twice could find `.` or `..` in the path."""
    return any(part.strip() in (".", "..") for part in SEPARATOR.split(unquote(path)))


def split_extension(name: str) -> tuple[str, str]:
    """Split `cv.pdf` into `cv` and `.pdf`. The extension is empty if there is none."""
    match = re.fullmatch(r"(.+)(\.[A-Za-z0-9]{1,9})", name)
    return (match[1], match[2]) if match else (name, "")


def is_numbered_from(name: str, original: str) -> bool:
    """Return whether `name` is a numbered form of `original`, as `cv (2).pdf` is of `cv.pdf`."""
    numbers = re.findall(r" \(([0-9]{1,9})\)", name)
    return any(composed(name) == numbered(original, int(number)) for number in numbers)


def numbered(name: str, number: int) -> str:
    """Turn `cv.pdf` into `cv (2).pdf`, and shorten the stem if the name gets too long."""
    stem, extension = split_extension(name)
    ending = f" ({number}){extension}"
    return stem[: MAX_NAME_LENGTH - len(ending)] + ending
