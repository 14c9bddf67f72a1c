"""An admitted request, and the connections and attachment that it names."""

from dataclasses import dataclass

from adapters.errors import InvalidRequest, NotFound
from adapters.ids import Ref
from gateway.api.callers import Caller, Callers
from gateway.api.link_pages.rendering import UploadForm
from gateway.http.exchange import Exchange
from gateway.http.request_headers import vendor_token
from gateway.limits.call_budget import Spender, current_spender
from gateway.runtime.connection import Connection
from gateway.runtime.gateway import Gateway
from gateway.settings import Action


@dataclass(slots=True)
class Call:
    exchange: Exchange
    gateway: Gateway
    callers: Callers
    caller: Caller
    action: Action | None  # what the operation does to the connection in its path
    confined: bool = False  # whether the caller has `parents` on a connection that it was handed
    upload_form: UploadForm | None = None  # to show again with a failure

    def act_for(self, caller: Caller) -> None:
        """The request has this caller's rights from here on, and spends its vendor calls."""
        self.caller = caller
        current_spender.set(Spender(caller.name, caller.monthly_calls))

    async def count_against_rate_limit(self) -> None:
        if limit := self.gateway.clients[self.caller.name].rate_limit:
            await limit.admit()

    def permitted(self, name: str, action: Action | None) -> Connection:
        """Routes get their connections only from here, and so only as the caller may see them."""
        connection = self.gateway.connections.get(name)
        if connection is None:
            raise NotFound("There is no such connection. GET /v1/connections lists them.")
        self.exchange.notes.setdefault("connection", name)
        self.caller.require(name, action)
        view = self.callers.view(self.gateway.clients[self.caller.name], connection)
        self.confined |= view.scope is not None
        return view

    def connection(self) -> Connection:
        """The connection in the path, as this caller sees it."""
        connection = self.permitted(self.exchange.path_part("connection"), self.action)
        if connection.capabilities.caller_auth or b"x-vendor-token" in self.exchange.headers:
            [connection] = self.with_vendor_token(connection)
        return connection

    def attachment(self) -> tuple[Connection, Ref]:
        connection = self.connection()
        return connection, connection.parse_id(self.exchange.path_part("id"))

    def with_vendor_token(self, *connections: Connection) -> list[Connection]:
        token = vendor_token(self.exchange)
        if token and not any(each.capabilities.caller_auth for each in connections):
            raise InvalidRequest(
                'X-Vendor-Token is only for connections with auth = "caller". This one would act '
                "on its own account instead."
            )
        return [connection.for_caller(token) for connection in connections]

    def note_written(self, attachment_id: str) -> None:
        self.exchange.notes["attachment"] = attachment_id
