"""Replies as plain values, so that a fault can delay or damage one before it is sent."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field

import msgspec


@dataclass(slots=True)
class Stream:
    """A body too large to keep in memory."""

    chunks: AsyncIterator[bytes]
    # May be an estimate if the reply does not declare its length.
    length: int
    close: Callable[[], None]


@dataclass(slots=True)
class Reply:
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes | Stream = b""
    declare_length: bool = True

    def close(self) -> None:
        if isinstance(self.body, Stream):
            self.body.close()


class Refusal(Exception):
    """Ends the handling of a request with the vendor's error reply."""

    def __init__(self, reply: Reply) -> None:
        super().__init__(reply.status)
        self.reply = reply


class MalformedBody(Exception):
    """The route cannot parse the request body. Each simulator words its own reply to this."""


def json_reply(value: object, status: int = 200) -> Reply:
    headers = {"Content-Type": "application/json; charset=UTF-8"}
    return Reply(status, headers, msgspec.json.encode(value))


def html_reply(text: str, status: int = 200) -> Reply:
    page = f"<!DOCTYPE html>\n<html><body><p>{text}</p></body></html>\n"
    return Reply(status, {"Content-Type": "text/html; charset=UTF-8"}, page.encode())


def oauth_refusal(error: str, description: str, status: int = 400) -> Refusal:
    return Refusal(json_reply({"error": error, "error_description": description}, status))
