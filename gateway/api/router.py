"""Finds the handler of a request, through Litestar or in a cache of earlier routes."""

from collections.abc import Awaitable
from typing import Any

from gateway.http import tus
from gateway.http.exchange import SCOPE_KEY, App

_MAX_ROUTES = 1024
_MAX_KEY_LENGTH = 512


class Router:
    """Caches the route of each successful GET. The handler still checks every request.

    Litestar's dispatch would take a tenth of the time of a reply from the metadata cache.
    """

    def __init__(self, litestar: App) -> None:
        self._litestar = litestar
        self._routes: dict[tuple[str, bytes], tuple[App, str, dict[str, str]]] = {}

    def __call__(self, scope: Any, receive: Any, send: Any) -> Awaitable[None]:
        exchange = scope[SCOPE_KEY]
        if tus.METHOD_OVERRIDE in exchange.headers:
            tus.apply_method_override(exchange)
        if scope["method"] != "GET":
            return self._litestar(scope, receive, send)
        key = scope["path"], exchange.headers.get(b"host", b"")  # Litestar checks the host
        if (route := self._routes.get(key)) is None:
            return self._route_and_cache(key, scope, receive, send)
        serve, scope["path"], scope["path_params"] = route
        return serve(scope, receive, send)

    async def _route_and_cache(
        self, key: tuple[str, bytes], scope: Any, receive: Any, send: Any
    ) -> None:
        await self._litestar(scope, receive, send)
        if 200 <= scope[SCOPE_KEY].status < 400 and sum(map(len, key)) <= _MAX_KEY_LENGTH:
            if len(self._routes) >= _MAX_ROUTES:
                self._routes.clear()
            serve = await scope["route_handler"].fn()
            self._routes[key] = serve, scope["path"], scope["path_params"]
