"""Authenticates and checks a routed request, calls its handler, and turns errors into replies."""

import asyncio
import re
from typing import Any

from litestar import Request, Response
from litestar.exceptions import HTTPException
from litestar.handlers import HTTPRouteHandler
from litestar.types import ASGIApp

from adapters.errors import GatewayError, InvalidRequest, NotFound, OutcomeUnknown, Unavailable
from gateway.api.audit import auditor
from gateway.api.call import Call
from gateway.api.callers import NOBODY, Caller, callers_of, require_local
from gateway.api.link_pages import rendering as pages
from gateway.api.operation import Access, Operation
from gateway.http.exchange import SCOPE_KEY, Exchange
from gateway.http.inputs import query_parser
from gateway.http.problems import PROBLEM_JSON, MethodNotAllowed, internal_error, problem_reply
from gateway.http.request_body import ClientLeft
from gateway.http.request_headers import check_write_headers, has_low_priority
from gateway.limits.low_priority import LowPriorityRequest, low_priority_request
from gateway.limits.signed_urls import current_url
from gateway.logs import describe_exception

CLIENT_LEFT = 499  # only ever logged, as nginx does
_URL_AS_TOKEN = re.compile(r"/v1/(shared|upload)/(https?:|/?v1/)")


def route_handler(operation: Operation) -> HTTPRouteHandler:
    name, writes, audit = operation.id, operation.writes, auditor(operation)
    rate_limited = operation.rate_limited and operation.access is Access.KEY
    # Mail trackers and chat apps add parameters to the links that people open.
    opened_by_people = operation.access in (Access.LINK, Access.DOCS)
    parse = query_parser(operation.query, ignore_unknown=opened_by_people)

    async def run(call: Call) -> None:
        exchange = call.exchange
        audit(exchange)
        if operation.access is Access.KEY and has_low_priority(exchange):
            exchange.low_priority = LowPriorityRequest()
        # These are always set, since a request can inherit the context of the one before it.
        low_priority_request.set(exchange.low_priority)
        current_url.set(None)
        call.act_for(await _authenticate(call, operation.access))
        if operation.action == "admin":  # the other actions are checked with their connection
            call.caller.require_action("admin")
        if rate_limited:
            await call.count_against_rate_limit()
        if writes:
            check_write_headers(exchange, operation.headers)
        if exchange.body.size and operation.body is None:
            raise InvalidRequest("This operation takes no body. Its parameters go in the query.")
        await operation.handler(call, parse(exchange.scope["query_string"]))

    async def serve(scope: Any, _receive: Any, _send: Any) -> None:
        exchange: Exchange = scope[SCOPE_KEY]
        exchange.notes["operation"] = name
        gateway = exchange.gateway
        call = Call(exchange, gateway, callers_of(gateway), NOBODY, operation.action)
        try:
            await run(call)
        except GatewayError as error:
            await _reply_error(call, operation, error)
        except asyncio.CancelledError:  # `shutdown_grace` has run out
            exchange.body.unread = False
            await _reply_error(call, operation, _shutdown_error(writes=writes))
        except Exception as error:
            exchange.notes.update(describe_exception(error))
            await _reply_error(call, operation, internal_error())

    async def handle() -> ASGIApp:
        return serve

    path = operation.path.replace("}", ":str}")
    method: Any = operation.method
    return HTTPRouteHandler(path, http_method=method, name=name, status_code=200)(handle)


def framework_problem(request: Request[Any, Any, Any], error: Exception) -> Response[bytes]:
    """Build the error reply when Litestar finds no route, or itself fails."""
    scope: Any = request.scope
    exchange: Exchange = scope[SCOPE_KEY]
    headers, failure = {}, internal_error()
    if not isinstance(error, HTTPException) or error.status_code >= 500:
        exchange.notes.update(describe_exception(error))
    elif error.status_code == 404:
        failure = _no_route()
        if _URL_AS_TOKEN.search(scope["path"]):
            failure = NotFound("`token` is only the last part of the URL, after its last `/`.")
    elif error.status_code == 405:
        headers = error.headers or {}
        failure = MethodNotAllowed(f"This route takes {headers.get('allow', 'other methods')}.")
    else:
        failure = InvalidRequest(f"{error.detail}.")
    exchange.notes["code"] = failure.code
    status, body, problem_headers = problem_reply(failure, exchange.request_id)
    headers = headers | {name.decode(): value.decode() for name, value in problem_headers}
    return Response(body, status_code=status, headers=headers, media_type=PROBLEM_JSON.decode())


async def _authenticate(call: Call, access: Access) -> Caller:
    """Return the caller. It is NOBODY on routes without a key, until a signed URL is redeemed."""
    exchange, callers = call.exchange, call.callers
    if exchange.on_ops_port:
        if access is not Access.PROBE:
            raise _no_route()
    elif access is Access.KEY:
        caller = await callers.identify(exchange)
        exchange.notes["caller"] = caller.name
        return caller
    elif callers.keyless and access is not Access.LINK:
        require_local(exchange)
    return NOBODY


async def _reply_error(call: Call, operation: Operation, error: GatewayError) -> None:
    exchange = call.exchange
    if exchange.complete:
        return
    if isinstance(error, ClientLeft):
        exchange.status = CLIENT_LEFT
        return
    exchange.notes["code"] = error.code
    if error.vendor is not None:
        exchange.notes["vendor_status"] = error.vendor.status
    if exchange.status:
        # The reply has begun. uvicorn closes the connection, so the client sees it is incomplete.
        exchange.notes["broken_off"] = True
        return
    if operation.map_error is not None:
        error = operation.map_error(exchange, error)
    if operation.access is Access.LINK and pages.wants_page(exchange):
        await pages.reply_failure(exchange, error, call.upload_form)
        return
    status, body, headers = problem_reply(error, exchange.request_id, scoped=call.scoped)
    await exchange.reply(status, body, PROBLEM_JSON, headers)


def _shutdown_error(*, writes: bool) -> GatewayError:
    if writes:
        return OutcomeUnknown("The gateway shut down mid-write. Look before you repeat it.")
    return Unavailable("The gateway is shutting down.")


def _no_route() -> NotFound:
    return NotFound("There is no such route on this port. The API is described at /docs.")
