"""`@operation` declares a route once, for both its checks and its OpenAPI entry."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, get_type_hints

from msgspec import Struct

from adapters.errors import GatewayError
from gateway.api.call import Call
from gateway.http.exchange import Exchange
from gateway.settings import Action

Handler = Callable[[Call, Any], Awaitable[None]]

CONNECTION = "/v1/connections/{connection}"
ATTACHMENT = CONNECTION + "/attachments/{id}"
SHARE = CONNECTION + "/shares/{id}"
REQUIRED = {"x-required": True}  # documents a parameter as required although it has a default


class Access(Enum):
    """How the caller of a route is authenticated."""

    KEY = auto()  # by a client's key or token
    LINK = auto()  # by the signed URL itself
    DOCS = auto()  # not at all
    PROBE = auto()  # not at all, and the route is also served on `ops_listen`


@dataclass(frozen=True)
class Binary:
    """A body that is not JSON."""

    media_type: str = "application/octet-stream"
    form: type[Struct] | None = None  # the fields of the multipart alternative
    required: bool = True


@dataclass(frozen=True, kw_only=True)
class WebhookSpec:
    """Describes a request that the gateway sends, for the OpenAPI document."""

    name: str
    summary: str
    description: str
    body: type[Struct]
    headers: Mapping[str, str]  # descriptions by name


@dataclass(frozen=True, kw_only=True)
class Operation:
    """A route. The handler's name and docstring become its id and text in the OpenAPI document."""

    method: str
    path: str
    handler: Handler
    query: type[Struct]
    tag: str = ""
    access: Access = Access.KEY
    action: Action | None = None
    rate_limited: bool = True
    # Maps every error, even a failed authentication, to the one that the caller gets.
    map_error: Callable[[Exchange, GatewayError], GatewayError] | None = None
    headers: tuple[str, ...] = ()
    body: type[Struct] | Binary | None = None
    status: int = 200
    reply: type[Struct] | Binary | None = None
    problems: tuple[str, ...] = ()  # error codes, besides those that `docs/openapi.py` infers
    reply_headers: tuple[str, ...] = ()  # besides those that `headers` imply
    required_headers: tuple[str, ...] = ()  # those of `headers` that must be sent
    # Descriptions of path parts and headers, which override those in `docs/parameters.py`.
    descriptions: Mapping[str, str] = field(default_factory=dict)
    webhooks: tuple[WebhookSpec, ...] = ()

    @property
    def writes(self) -> bool:
        return self.method not in ("GET", "HEAD", "OPTIONS")

    @property
    def id(self) -> str:
        return self.handler.__name__


def operation(method: str, path: str, **details: Any) -> Callable[[Handler], Operation]:
    """Declare a route. The type of the handler's `query` argument gives its parameters."""

    def declare(handler: Handler) -> Operation:
        query = get_type_hints(handler)["query"]
        return Operation(method=method, path=path, handler=handler, query=query, **details)

    return declare
