"""The gateway's replies, with the fields that the commands use."""

from typing import TypeVar

import aiohttp
import msgspec
from msgspec import Struct

from adapters.model import Attachment
from gateway.cli.bulk.errors import ExitCode, ItemError, StoppedError

T = TypeVar("T")


class ApiError(ItemError):
    """The gateway answered with an error, or did not answer at all."""

    def __init__(
        self,
        code: str,
        detail: str,
        status: int = 0,
        retryable: bool = True,
        retry_after: float = 0,
    ) -> None:
        super().__init__(detail)
        self.code = code
        self.status = status
        self.retryable = retryable
        self.retry_after = retry_after

    @property
    def is_client_error(self) -> bool:
        return self.status in (400, 403, 404, 422)


class CapabilitiesReply(Struct):
    upload_fields: list[str]
    max_lengths: dict[str, int]
    renditions: list[str]
    folders: bool
    unique_names: bool
    parent_filters: list[str] = []


class UsageReply(Struct):
    calls: int
    budget: int | None
    client_calls: int = 0
    client_budget: int | None = None


class ConnectionReply(Struct):
    name: str
    vendor: str
    capabilities: CapabilitiesReply
    usage: UsageReply | None = None


class PageReply(Struct):
    items: list[Attachment]
    next_cursor: str | None


class CreatedReply(Struct):
    id: str


class _Parent(Struct):
    parent: str


class ParentsReply(Struct):
    items: list[_Parent]


class _VendorReport(Struct):
    message: str | None = None


class _ProblemBody(Struct):
    code: str
    detail: str
    retryable: bool
    vendor: _VendorReport | None = None


def vendor_calls(reply: aiohttp.ClientResponse, expected: int) -> int:
    reported = reply.headers.get("X-Vendor-Calls", "")
    return int(reported) if reported.isdecimal() else expected


async def decode_reply(reply: aiohttp.ClientResponse, into: type[T]) -> T:
    try:
        return msgspec.json.decode(await reply.read(), type=into)
    except msgspec.DecodeError:
        raise _not_from_gateway(reply) from None


async def error_from_reply(reply: aiohttp.ClientResponse) -> Exception:
    body = await decode_reply(reply, _ProblemBody)
    if body.code == "budget_exhausted":
        return StoppedError(body.detail, ExitCode.OUT_OF_CALLS)
    said = f" The vendor said: {body.vendor.message}" if body.vendor and body.vendor.message else ""
    retry_after = reply.headers.get("Retry-After", "")
    seconds = int(retry_after) if retry_after.isdecimal() else 0
    return ApiError(body.code, body.detail + said, reply.status, body.retryable, seconds)


def _not_from_gateway(reply: aiohttp.ClientResponse) -> ApiError:
    detail = f"The reply from {reply.url.origin()} (HTTP {reply.status}) is not the gateway's."
    if reply.status in (502, 503, 504):  # from a proxy, while the gateway restarts
        return ApiError("unreachable", detail)
    # The status is left out, so that a proxy's 404 is never mistaken for a deleted file.
    return ApiError("bad_reply", detail, retryable=reply.status >= 500 or reply.status == 429)
