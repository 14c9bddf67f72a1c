"""The ASGI application."""

from litestar import Litestar

from gateway.api.callers import Callers
from gateway.api.dispatch import framework_problem, route_handler
from gateway.api.docs.routes import DOCS_OPERATIONS
from gateway.api.observing import Observed
from gateway.api.routes import OPERATIONS
from gateway.runtime.gateway import Gateway


def create_app(gateway: Gateway, ops_port: int | None = None) -> Observed:
    """Requests that arrive on `ops_port` reach only the probes and the metrics."""
    callers = Callers(gateway.settings)
    app = Litestar(
        [route_handler(each, callers, ops_port) for each in (*OPERATIONS, *DOCS_OPERATIONS)],
        exception_handlers={Exception: framework_problem},
        openapi_config=None,
        logging_config=None,
        debug=False,
    )
    return Observed(app, gateway)
