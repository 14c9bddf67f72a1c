"""The docs page, served from installed files so that it works in a closed cluster."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import msgspec

from adapters.errors import NotFound
from gateway.api.call import Call
from gateway.api.docs.openapi import openapi_document
from gateway.api.operation import Access, operation
from gateway.api.routes import OPERATIONS
from gateway.http.inputs import NoQuery

_OWN_FILES = Path(__file__).parent
_ASSET_TYPES = {
    "page.js": b"text/javascript; charset=utf-8",
    "page.css": b"text/css; charset=utf-8",
    "swagger-ui-bundle.js": b"text/javascript; charset=utf-8",
    "swagger-ui.css": b"text/css; charset=utf-8",
    "favicon-32x32.png": b"image/png",
}
_POLICY = (
    b"content-security-policy",
    b"default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; "
    b"frame-ancestors 'none'",
)


@operation("GET", "/", access=Access.DOCS)
async def home(call: Call, query: NoQuery) -> None:
    location = call.exchange.public_path("/docs").encode()
    await call.exchange.reply(302, b"", b"text/plain", [(b"location", location)])


@operation("GET", "/docs", access=Access.DOCS)
async def page(call: Call, query: NoQuery) -> None:
    if call.exchange.scope["raw_path"].endswith(b"/"):  # the slash would break relative links
        await home.handler(call, query)
        return
    html = _read(_OWN_FILES / "page.html")
    await call.exchange.reply(200, html, b"text/html; charset=utf-8", [_POLICY])


@operation("GET", "/docs/{name}", access=Access.DOCS)
async def asset(call: Call, query: NoQuery) -> None:
    name = call.exchange.path_part("name")
    if name not in _ASSET_TYPES:
        raise NotFound("The docs page has no such file.")
    own = name.startswith("page.")  # not cached, since they must match the running release
    data = _read((_OWN_FILES if own else _swagger_files()) / name)
    caching = (b"cache-control", b"no-cache" if own else b"max-age=3600")
    await call.exchange.reply(200, data, _ASSET_TYPES[name], [caching])


@operation("GET", "/openapi.json", access=Access.DOCS)
async def openapi(call: Call, query: NoQuery) -> None:
    await call.exchange.reply(200, _document(call.exchange.public_path("")))


DOCS_OPERATIONS = (home, page, asset, openapi)


@cache
def _document(prefix: str) -> bytes:
    # The server's URL is only a path, so that the page calls whichever host served it.
    servers = {"servers": [{"url": prefix}]} if prefix else {}
    return msgspec.json.encode(openapi_document(OPERATIONS) | servers)


def _swagger_files() -> Path:
    # The package is located but not imported, since it would load Jinja and YAML.
    spec = find_spec("swagger_ui")
    if spec is None or spec.origin is None:
        raise NotFound("The package swagger-ui-py is not installed.")
    return Path(spec.origin).parent / "static"


@cache
def _read(path: Path) -> bytes:
    """Cache the file, or each slow reader would hold its own 1.5 MB copy of Swagger UI."""
    return path.read_bytes()
