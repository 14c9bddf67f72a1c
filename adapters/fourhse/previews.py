"""Interprets the reply to an unforced delete that deleted nothing.

4hse answers 400 both for a preview of the file's links and for a plain refusal. Neither body is
documented.
"""

import re
from typing import Any

_ERROR_KEYS = {"name", "message", "code", "status", "type", "field", "error", "errors"}
_LINK_KEY = re.compile(r"link|entit|relat|affect|depend|preview", re.IGNORECASE)
_LINK_WORD = re.compile(
    r"\b(link(s|ed)?|related|relations?|entit(ies|à)|entity ?attachments?|preview|force"
    r"|(associat|collegat|depend)\w+)\b",
    re.IGNORECASE,
)
_PATH = re.compile(r"(?<!\w)/.*")  # a path that a message quotes may hold any word


def is_plain_error(body: Any) -> bool:
    """Return whether the body is an error that does not mention links."""
    entries = body if isinstance(body, list) else [body]
    return bool(entries) and all(map(_is_plain_error, entries))


def is_preview(body: Any) -> bool:
    if isinstance(body, dict):
        return any(map(_LINK_KEY.search, body))
    return isinstance(body, list) and not is_plain_error(body)


def shows_no_links(preview: Any) -> bool:
    """Return whether a preview has an explicitly empty list of links, and no hint of any link."""
    return bool(preview == []) or (_has_empty_links(preview) and not _hints_at_links(preview))


def _is_plain_error(entry: Any) -> bool:
    if not isinstance(entry, dict) or not entry.keys() & {"message", "error", "errors"}:
        return False
    rest = {key: value for key, value in entry.items() if key not in _ERROR_KEYS}
    words = _PATH.sub("", str(entry.get("message") or entry.get("error")))
    return not (_LINK_WORD.search(words) or is_preview(rest) or _hints_at_links(rest))


def _has_empty_links(value: Any) -> bool:
    return isinstance(value, dict) and any(
        (each == [] and _LINK_KEY.search(key)) or _has_empty_links(each)
        for key, each in value.items()
    )


def _hints_at_links(value: Any, key: str = "") -> bool:
    if isinstance(value, dict):
        return any(_hints_at_links(each, name) for name, each in value.items())
    if isinstance(value, list):
        return bool(value)
    if key in _ERROR_KEYS or not value or value == "0":
        return False
    # A number may be a count, and 4hse writes numbers as text too.
    return str(value).isdecimal() or _LINK_KEY.search(key) is not None
