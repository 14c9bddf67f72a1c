"""Sends a repeated read straight to its handler. Litestar's dispatch is a tenth of a cache hit."""

from collections.abc import Awaitable
from typing import Any

from gateway.api.admission import App
from gateway.http.exchange import SCOPE_KEY

_MAX_ROUTES = 1024
_LONGEST_KEY = 512


class RouteCache:
    """Remembers where Litestar has sent each successful GET. Handlers check all else themselves."""

    def __init__(self, router: App) -> None:
        self._router = router
        self._routes: dict[tuple[str, bytes], tuple[App, str, dict[str, str]]] = {}

    def __call__(self, scope: Any, receive: Any, send: Any) -> Awaitable[None]:
        if scope["method"] != "GET":
            return self._router(scope, receive, send)
        key = scope["path"], scope[SCOPE_KEY].headers.get(b"host", b"")  # Litestar checks the host
        if (route := self._routes.get(key)) is None:
            return self._route_and_remember(key, scope, receive, send)
        serve, scope["path"], scope["path_params"] = route
        return serve(scope, receive, send)

    async def _route_and_remember(
        self, key: tuple[str, bytes], scope: Any, receive: Any, send: Any
    ) -> None:
        await self._router(scope, receive, send)
        if 200 <= scope[SCOPE_KEY].status < 400 and sum(map(len, key)) <= _LONGEST_KEY:
            if len(self._routes) >= _MAX_ROUTES:
                self._routes.clear()
            serve = await scope["route_handler"].fn()
            self._routes[key] = serve, scope["path"], scope["path_params"]
