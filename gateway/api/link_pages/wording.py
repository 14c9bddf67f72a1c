"""The texts of the pages. None of them reveals the vendor, the parent or the client."""

from collections.abc import Sequence
from typing import NamedTuple

from adapters.errors import GatewayError
from gateway.service.writing.file_records import UrlUsedError
from gateway.transfer import media_types


class Message(NamedTuple):
    title: str
    text: str


ALREADY_USED = Message(
    "This link has already received a file",
    "Each link takes one file. To send another, ask for a new link.",
)
_ASK_AGAIN = "Ask the person who sent it for a new link."
_ENDED_LINKS = {
    "expired": Message("This link has expired", _ASK_AGAIN),
    "revoked": Message("This link has been revoked", _ASK_AGAIN),
}
_INVALID_LINK = Message(
    "This link is not valid", "Check that you copied all of it, or ask for a new link."
)
_UPLOAD_ERRORS = {
    "too_large": Message("The file is too large", "Choose a smaller one."),
    "unsupported_media_type": Message(
        "This type of file is not accepted",
        "Choose a file of another type. Renaming a file does not change its type.",
    ),
    "infected": Message("The virus scanner refused the file", "Choose another one."),
    "unscannable": Message(
        "The file cannot be checked for viruses", "Send it without a password, and not as a ZIP."
    ),
    "already_exists": Message("A file of this name is already there", "Rename yours and send it."),
    "invalid_request": Message(
        "No usable file arrived", "Choose a file, and check that its name is an ordinary one."
    ),
    "vendor_rejected": Message(
        "The file was not accepted",
        "Give it a short name of letters and digits, or try another file. If that fails too, tell "
        "the person who sent you this link.",
    ),
    "outcome_unknown": Message(
        "The file may not have arrived", "Send the same file again. It will be stored only once."
    ),
}
_DOWNLOAD_ERRORS = {"not_found": Message("This file is no longer available", _ASK_AGAIN)}
_TRY_LATER = Message("That did not work just now", "Try again in a few minutes.")
_FAMILIES = {"image": "Images", "text": "Text files", "audio": "Audio", "video": "Videos"}
_PROGRAMS = {".doc": "Word", ".docx": "Word", ".xls": "Excel", ".xlsx": "Excel", ".txt": "Text"}


def ends_the_link(error: GatewayError) -> bool:
    return error.code == "forbidden" or isinstance(error, UrlUsedError)


def for_failure(error: GatewayError, request_id: str, *, uploading: bool) -> Message:
    if isinstance(error, UrlUsedError):
        return ALREADY_USED
    if error.code == "forbidden":
        ended = (message for word, message in _ENDED_LINKS.items() if word in error.detail)
        return next(ended, _INVALID_LINK)
    if known := (_UPLOAD_ERRORS if uploading else _DOWNLOAD_ERRORS).get(error.code):
        return known
    if error.retryable:
        return _TRY_LATER
    return Message(
        "That did not work", f"Tell the person who sent you this link, and quote {request_id}."
    )


def for_success(name: str | None, size: int) -> Message:
    return Message(
        "Your file has been received", f"{name or 'It'} ({format_size(size)}) arrived safely."
    )


def format_types(content_types: Sequence[str]) -> str:
    return ", ".join(dict.fromkeys(map(_type_name, content_types))) or "Any"


def format_size(size: int) -> str:
    """Round down, so that a limit is never overstated. A limit of `10MiB` is shown as 10 MB."""
    for power, unit in ((3, "GB"), (2, "MB"), (1, "kB")):
        if size >= 1000**power:
            tenths = size * 10 // (1024 if size % 1024**power == 0 else 1000) ** power
            return f"{tenths / 10:g} {unit}"
    return "1 byte" if size == 1 else f"{size} bytes"


def _type_name(content_type: str) -> str:
    if content_type.endswith("/*"):
        return _FAMILIES.get(content_type[:-2], content_type)
    extension = media_types.extension_for(content_type)
    if extension in _PROGRAMS:
        return f"{_PROGRAMS[extension]} ({extension})"
    return extension[1:].upper() or content_type
