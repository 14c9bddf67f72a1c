"""Serves the routes under the path of `public_url`, which an ingress may or may not strip."""

from collections.abc import Iterable
from functools import cache
from urllib.parse import quote, unquote, urlsplit


@cache
def path_prefix(public_url: str | None) -> str:
    """Percent-encoded, and either empty or like `/files`."""
    segments = filter(None, urlsplit(public_url or "").path.split("/"))
    return "".join(f"/{quote(segment, safe='%:@!$&()*+,;=')}" for segment in segments)


class SubPath:
    def __init__(self, prefix: str, routes: Iterable[str]) -> None:
        self._prefix = unquote(prefix)
        self._roots = {_root(route) for route in routes}

    def strip(self, path: str) -> str:
        """The prefix may itself begin a route, as `/v1` does, so what follows it decides."""
        rest = path.removeprefix(self._prefix)
        if rest in ("", "/"):
            return path if path[1:] in self._roots else "/"
        return rest if rest.startswith("/") and _root(rest) in self._roots else path


def _root(path: str) -> str:
    return path[1:].partition("/")[0]
