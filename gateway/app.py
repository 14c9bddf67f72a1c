"""Builds the ASGI application from the router and its middleware."""

from collections.abc import Awaitable, Callable
from functools import cache
from typing import Any

from litestar import Litestar

from gateway.api.admission import AdmissionMiddleware
from gateway.api.dispatch import framework_problem, route_handler
from gateway.api.docs.routes import DOCS_OPERATIONS
from gateway.api.middleware import RequestMiddleware
from gateway.api.router import Router
from gateway.api.routes import OPERATIONS
from gateway.api.routes.upload_urls import upload_page
from gateway.http.exchange import App
from gateway.http.sub_path import SubPath, path_prefix
from gateway.runtime.gateway import Gateway

ALL_OPERATIONS = (*OPERATIONS, *DOCS_OPERATIONS, upload_page)


def create_app(
    gateway: Gateway,
    ops_port: int | None = None,
    descriptors: int | None = None,
    traced: Callable[[App], App] | None = None,
) -> RequestMiddleware:
    """Build the application.

    Requests that arrive on `ops_port` reach only the probes and the metrics. `descriptors` is the
    number of open files that the connections' requests share, and `traced` is a tracing middleware.
    """
    app: App = Router(_router())
    if descriptors is not None:
        app = AdmissionMiddleware(app, gateway, descriptors)
    if prefix := path_prefix(gateway.settings.public_url):
        app = _stripping_prefix(SubPath(prefix, (each.path for each in ALL_OPERATIONS)), app)
    if traced is not None:
        app = traced(app)
    return RequestMiddleware(app, gateway, ops_port)


@cache
def _router() -> App:
    """Build the Litestar app once for all gateways, since that is slow and needs no settings."""
    return Litestar(
        [route_handler(each) for each in ALL_OPERATIONS],
        exception_handlers={Exception: framework_problem},
        openapi_config=None,
        logging_config=None,
        debug=False,
    )


def _stripping_prefix(sub_path: SubPath, app: App) -> App:
    def stripping(scope: Any, receive: Any, send: Any) -> Awaitable[None]:
        scope["path"] = sub_path.strip(scope["path"])
        return app(scope, receive, send)

    return stripping
