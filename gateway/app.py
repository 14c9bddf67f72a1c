"""The ASGI application."""

from collections.abc import Awaitable, Callable
from typing import Any

from litestar import Litestar

from gateway.api.admission import App, FairAdmission
from gateway.api.callers import Callers
from gateway.api.dispatch import framework_problem, route_handler
from gateway.api.docs.routes import DOCS_OPERATIONS
from gateway.api.observing import Observed
from gateway.api.routes import OPERATIONS
from gateway.http.sub_path import SubPath, path_prefix
from gateway.runtime.gateway import Gateway


def create_app(
    gateway: Gateway,
    ops_port: int | None = None,
    descriptors: int | None = None,
    traced: Callable[[App], App] | None = None,
) -> Observed:
    """Requests that arrive on `ops_port` reach only the probes and the metrics."""
    callers = Callers(gateway.settings, gateway.issuers)
    operations = (*OPERATIONS, *DOCS_OPERATIONS)
    app: App = Litestar(
        [route_handler(each, callers, ops_port) for each in operations],
        exception_handlers={Exception: framework_problem},
        openapi_config=None,
        logging_config=None,
        debug=False,
    )
    if descriptors is not None:
        app = FairAdmission(app, gateway, descriptors)
    if prefix := path_prefix(gateway.settings.public_url):
        app = _also_under(SubPath(prefix, (each.path for each in operations)), app)
    if traced is not None:
        app = traced(app)
    return Observed(app, gateway)


def _also_under(sub_path: SubPath, app: App) -> App:
    def stripping(scope: Any, receive: Any, send: Any) -> Awaitable[None]:
        scope["path"] = sub_path.strip(scope["path"])
        return app(scope, receive, send)

    return stripping
