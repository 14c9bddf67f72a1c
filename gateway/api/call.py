"""`Call` gives a route's handler the request, its caller, and the connections it may use."""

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
    scoped: bool = False  # whether the caller is restricted to `parents` on a connection it uses
    upload_form: UploadForm | None = None  # set if an error page must show the upload form again

    def act_for(self, caller: Caller) -> None:
        """Give the request this caller's rights, and charge its vendor calls to the caller."""
        self.caller = caller
        current_spender.set(Spender(caller.name, caller.monthly_calls))

    async def count_against_rate_limit(self) -> None:
        if limit := self.gateway.clients[self.caller.name].rate_limit:
            await limit.admit()

    def permitted(self, name: str, action: Action | None) -> Connection:
        """Check the caller's rights, and return the connection restricted to the caller's scope.

        Routes get connections only through this method, so none of them can forget the check.
        """
        connection = self.gateway.connections.get(name)
        if connection is None:
            raise NotFound("There is no such connection. GET /v1/connections lists them.")
        self.exchange.notes.setdefault("connection", name)
        self.caller.require(name, action)
        view = self.callers.view(self.gateway.clients[self.caller.name], connection)
        self.scoped |= view.scope is not None
        return view

    def connection(self) -> Connection:
        """Return the connection in the path, checked for the action and with any vendor token."""
        connection = self.permitted(self.exchange.path_part("connection"), self.action)
        if connection.capabilities.caller_auth or b"x-vendor-token" in self.exchange.headers:
            [connection] = self.with_vendor_token(connection)
        return connection

    def attachment(self) -> tuple[Connection, Ref]:
        connection = self.connection()
        return connection, connection.parse_id(self.exchange.path_part("id"))

    def with_vendor_token(self, *connections: Connection) -> list[Connection]:
        """Bind the request's X-Vendor-Token to those of the connections that need one."""
        token = vendor_token(self.exchange)
        if token and not any(each.capabilities.caller_auth for each in connections):
            raise InvalidRequest(
                'X-Vendor-Token is only for connections with auth = "caller". This one would act '
                "on its own account instead."
            )
        return [connection.for_caller(token) for connection in connections]

    def note_written(self, attachment_id: str) -> None:
        self.exchange.notes["attachment"] = attachment_id
