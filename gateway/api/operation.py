"""One declaration for each route, from which come its checks and its OpenAPI entry."""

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
    KEY = auto()
    LINK = auto()  # the URL is the credential
    DOCS = auto()
    PROBE = auto()  # also served on `ops_listen`


@dataclass(frozen=True)
class Binary:
    """A body that is not JSON."""

    media_type: str = "application/octet-stream"
    form: type[Struct] | None = None  # the fields of the multipart alternative
    required: bool = True


@dataclass(frozen=True, kw_only=True)
class Webhook:
    """A request that the gateway itself sends."""

    name: str
    summary: str
    description: str
    body: type[Struct]
    headers: Mapping[str, str]  # each with its description


@dataclass(frozen=True, kw_only=True)
class Operation:
    """The handler's name is the operation's id, and its docstring the summary and description."""

    method: str
    path: str
    handler: Handler
    query: type[Struct]
    tag: str = ""
    access: Access = Access.KEY
    action: Action | None = None
    rate_limited: bool = True
    # Sees every failure, a refused admission too, and returns the one to reply with.
    explain: Callable[[Exchange, GatewayError], GatewayError] | None = None
    headers: tuple[str, ...] = ()
    body: type[Struct] | Binary | None = None
    status: int = 200
    reply: type[Struct] | Binary | None = None
    problems: tuple[str, ...] = ()  # codes, besides those that any call can meet
    reply_headers: tuple[str, ...] = ()  # besides those that answer one of `headers`
    required_headers: tuple[str, ...] = ()  # those of `headers` that must be sent
    # By the name of a path part or header, where the shared ones do not fit.
    descriptions: Mapping[str, str] = field(default_factory=dict)
    examples: Mapping[str, Any] = field(default_factory=dict)  # also for "body"
    webhooks: tuple[Webhook, ...] = ()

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
