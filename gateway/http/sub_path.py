"""Serves the routes under the path of `public_url`, which an ingress may or may not strip."""

from collections.abc import Iterable
from functools import cache
from urllib.parse import quote, unquote, urlsplit


@cache
def path_prefix(public_url: str | None) -> str:
    """Return the percent-encoded path of `public_url`, such as `/files`, or an empty string."""
    segments = filter(None, urlsplit(public_url or "").path.split("/"))
    return "".join(f"/{quote(segment, safe='%:@!$&()*+,;=')}" for segment in segments)


class SubPath:
    def __init__(self, prefix: str, routes: Iterable[str]) -> None:
        self._prefix = unquote(prefix)
        self._first_segments = {_first_segment(route) for route in routes}

    def strip(self, path: str) -> str:
        """Remove the prefix, unless the ingress has done so.

        A route may begin like the prefix, as with `/v1`. So the prefix is removed only if the rest
        of the path begins like a route.
        """
        rest = path.removeprefix(self._prefix)
        if rest in ("", "/"):
            return path if path[1:] in self._first_segments else "/"
        return (
            rest if rest.startswith("/") and _first_segment(rest) in self._first_segments else path
        )


def _first_segment(path: str) -> str:
    return path[1:].partition("/")[0]
