"""Admin routes that test a connection, invalidate its cache, and revoke a client's URLs."""

from typing import Annotated

from msgspec import Meta, Struct

from adapters.errors import Forbidden, GatewayError, NotFound, Unavailable
from gateway.api.call import Call
from gateway.api.operation import operation
from gateway.api.replies import reply_json
from gateway.credentials.backoff import overriding_pauses
from gateway.http.inputs import NoQuery
from gateway.runtime.failures import describe_failure
from gateway.store.contract import StoreUnavailable

ADMIN = "/v1/admin"
TAG = "Administration"
_CONNECTION = ADMIN + "/connections/{connection}"


class CheckResult(Struct):
    ok: bool
    detail: Annotated[str, Meta(description="What was read, or what went wrong.")]


class CacheQuery(Struct, frozen=True):
    parent: Annotated[str, Meta(description="Invalidate only this parent's entries.")] = ""


@operation("POST", _CONNECTION + "/check", tag=TAG, action="admin", reply=CheckResult)
async def check_connection(call: Call, query: NoQuery) -> None:
    """Test a connection

    Signs in to the vendor and reads with the running settings. No file is changed. The test ignores
    the backoff that follows a refused sign-in, and ends that backoff if it passes.
    """
    connection = call.permitted(call.exchange.path_part("connection"), None)
    try:
        [connection] = call.with_vendor_token(connection)
        with overriding_pauses():
            result = CheckResult(True, await connection.adapter.probe())
    except GatewayError as error:
        account = call.gateway.settings.connections[connection.name].account()
        result = CheckResult(False, describe_failure(error, account))
    call.exchange.notes["ok"] = result.ok
    await reply_json(call.exchange, result)


@operation("DELETE", _CONNECTION + "/cache", tag=TAG, action="admin", status=204)
async def void_cache(call: Call, query: CacheQuery) -> None:
    """Invalidate a connection's cache on all replicas

    Use it after files were changed directly at the vendor. The next reads cost vendor calls.
    """
    connection = call.permitted(call.exchange.path_part("connection"), None)
    if not query.parent or connection.adapter.parse_wildcard(query.parent):
        await connection.cache.forget_all()
    else:
        parent = connection.parse_parent(query.parent)
        await connection.cache.forget(connection.scopes_touched([parent]))
    await call.exchange.reply_empty(204)


@operation(
    "DELETE",
    ADMIN + "/clients/{name}/urls",
    tag=TAG,
    action="admin",
    rate_limited=False,  # a leaked URL may be what is using up the client's limit
    status=204,
    descriptions={"name": "A client's name, or `(local)` on a gateway that has no clients."},
)
async def end_client_urls(call: Call, query: NoQuery) -> None:
    """Revoke every signed URL that a client has made so far

    The client keeps its key, and the URLs that it makes from now on work.
    """
    name, known = call.exchange.path_part("name"), call.callers.names
    if name not in known:
        raise NotFound(f"There is no such client. The clients are {', '.join(known)}.")
    call.exchange.notes["client"] = name
    client, admin = call.callers.named(name), call.caller
    if any(client.may_use(each) and not admin.may_use(each) for each in call.gateway.connections):
        raise Forbidden(f"The client {name} uses connections that {admin.name} may not use.")
    try:
        await call.gateway.clients.revocations.revoke_client_urls(name)
    except StoreUnavailable as error:
        raise Unavailable(f"The URLs may still work. Try again. {error.detail}") from None
    await call.exchange.reply_empty(204)
