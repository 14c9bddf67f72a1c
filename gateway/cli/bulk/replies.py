"""The gateway's replies, with the fields that the commands use."""

from typing import TypeVar

import aiohttp
import msgspec
from msgspec import Struct

from adapters.model import Attachment
from gateway.cli.bulk.errors import ExitCode, Failed, Stopped

T = TypeVar("T")


class Problem(Failed):
    """An error reply, or the lack of any reply."""

    def __init__(
        self, code: str, detail: str, status: int = 0, retryable: bool = True, wait: float = 0
    ) -> None:
        super().__init__(detail)
        self.code, self.status, self.retryable, self.wait = code, status, retryable, wait

    @property
    def is_refusal(self) -> bool:
        """Whether the request itself is at fault."""
        return self.status in (400, 403, 404, 422)


class Capabilities(Struct):
    upload_fields: list[str]
    max_lengths: dict[str, int]
    renditions: list[str]
    folders: bool
    unique_names: bool
    parent_filters: list[str] = []


class Usage(Struct):
    calls: int
    budget: int | None
    client_calls: int = 0
    client_budget: int | None = None


class ConnectionInfo(Struct):
    name: str
    vendor: str
    capabilities: Capabilities
    usage: Usage | None = None


class Page(Struct):
    items: list[Attachment]
    next_cursor: str | None


class Created(Struct):
    id: str


class _Parent(Struct):
    parent: str


class Parents(Struct):
    items: list[_Parent]


class _VendorReport(Struct):
    message: str | None = None


class _ProblemBody(Struct):
    code: str
    detail: str
    retryable: bool
    vendor: _VendorReport | None = None


def calls_of(reply: aiohttp.ClientResponse, expected: int) -> int:
    reported = reply.headers.get("X-Vendor-Calls", "")
    return int(reported) if reported.isdecimal() else expected


async def decoded(reply: aiohttp.ClientResponse, into: type[T]) -> T:
    try:
        return msgspec.json.decode(await reply.read(), type=into)
    except msgspec.DecodeError:
        raise _not_from_gateway(reply) from None


async def problem_of(reply: aiohttp.ClientResponse) -> Exception:
    body = await decoded(reply, _ProblemBody)
    if body.code == "budget_exhausted":
        return Stopped(body.detail, ExitCode.OUT_OF_CALLS)
    said = f" The vendor said: {body.vendor.message}" if body.vendor and body.vendor.message else ""
    wait = reply.headers.get("Retry-After", "")
    seconds = int(wait) if wait.isdecimal() else 0
    return Problem(body.code, body.detail + said, reply.status, body.retryable, seconds)


def _not_from_gateway(reply: aiohttp.ClientResponse) -> Problem:
    detail = f"The reply from {reply.url.origin()} (HTTP {reply.status}) is not the gateway's."
    if reply.status in (502, 503, 504):  # from a proxy, while the gateway restarts
        return Problem("unreachable", detail)
    # Its status is left out, so that a proxy's 404 never passes for a deleted file.
    return Problem("bad_reply", detail, retryable=reply.status >= 500 or reply.status == 429)
