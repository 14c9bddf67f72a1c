"""The ASGI application."""

from collections.abc import Awaitable, Callable
from functools import cache
from typing import Any

from litestar import Litestar

from gateway.api.admission import App, FairAdmission
from gateway.api.dispatch import framework_problem, route_handler
from gateway.api.docs.routes import DOCS_OPERATIONS
from gateway.api.observing import Observed
from gateway.api.route_cache import RouteCache
from gateway.api.routes import OPERATIONS
from gateway.api.routes.upload_urls import upload_page
from gateway.http.exchange import SCOPE_KEY
from gateway.http.sub_path import SubPath, path_prefix
from gateway.http.tus import route_by_override
from gateway.runtime.gateway import Gateway

ALL_OPERATIONS = (*OPERATIONS, *DOCS_OPERATIONS, upload_page)


def create_app(
    gateway: Gateway,
    ops_port: int | None = None,
    descriptors: int | None = None,
    traced: Callable[[App], App] | None = None,
) -> Observed:
    """Requests that arrive on `ops_port` reach only the probes and the metrics."""
    app = _with_method_override(RouteCache(_router()))
    if descriptors is not None:
        app = FairAdmission(app, gateway, descriptors)
    if prefix := path_prefix(gateway.settings.public_url):
        app = _also_under(SubPath(prefix, (each.path for each in ALL_OPERATIONS)), app)
    if traced is not None:
        app = traced(app)
    return Observed(app, gateway, ops_port)


@cache
def _router() -> App:
    """It is slow to build and holds no settings, so all gateways in a process share it."""
    return Litestar(
        [route_handler(each) for each in ALL_OPERATIONS],
        exception_handlers={Exception: framework_problem},
        openapi_config=None,
        logging_config=None,
        debug=False,
    )


def _with_method_override(app: App) -> App:
    def overriding(scope: Any, receive: Any, send: Any) -> Awaitable[None]:
        route_by_override(scope[SCOPE_KEY])
        return app(scope, receive, send)

    return overriding


def _also_under(sub_path: SubPath, app: App) -> App:
    def stripping(scope: Any, receive: Any, send: Any) -> Awaitable[None]:
        scope["path"] = sub_path.strip(scope["path"])
        return app(scope, receive, send)

    return stripping
