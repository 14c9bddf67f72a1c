"""The 4hse routes. Switches decide which id styles and create forms exist."""

from collections.abc import Callable

from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.routing import Handler, Route
from gateway.sandbox.base.site import Site
from gateway.sandbox.fourhse.attachment_routes import AttachmentRoutes
from gateway.sandbox.fourhse.index import Index
from gateway.sandbox.fourhse.lag import IndexLag
from gateway.sandbox.fourhse.link_routes import LinkRoutes
from gateway.sandbox.fourhse.sign_in import TOKEN_PATH, SignIn
from gateway.sandbox.fourhse.state import Tree
from gateway.sandbox.fourhse.storage import ObjectStore
from gateway.sandbox.fourhse.switches import FourHseSwitches

_ID = "(?:/(?P<id>.+))?"
_VIEW = f"attachment/view{_ID}"
_INTO_FOLDER = "attachment/(?!(?:index|create|view|update|delete)(?:/|$))(?P<id>.+)"
_WRITES = ("upload", "update", "delete", "link", "unlink")


def build_routes(
    site: Site, tree: Tree, sign_in: SignIn, switches: FourHseSwitches, lag: IndexLag | None = None
) -> list[Route]:
    store = ObjectStore(site, tree)
    files = AttachmentRoutes(tree, store, switches)
    links = LinkRoutes(tree, switches)

    def id_style(exchange: Exchange) -> bool:
        return switches.accept_path_ids if "id" in exchange.params else switches.accept_query_ids

    def write_style(exchange: Exchange) -> bool:
        return id_style(exchange) and ("id" in exchange.params or switches.writes_take_query_ids)

    def wants_record(exchange: Exchange) -> bool:
        return id_style(exchange) and "application/json" in exchange.headers.get("Accept", "")

    def redirected(exchange: Exchange) -> bool:
        return id_style(exchange) and switches.redirect_downloads

    table: list[tuple[str, str, str, Handler, Callable[[Exchange], bool] | None]] = [
        ("list", "POST", "attachment/index", Index(tree, switches, lag).search, None),
        ("get", "GET", _VIEW, files.get, wants_record),
        ("redirect", "GET", _VIEW, files.download, redirected),
        ("download", "GET", _VIEW, files.download, id_style),
        ("update", "PUT", f"attachment/update{_ID}", files.update, write_style),
        ("delete", "DELETE", f"attachment/delete{_ID}", files.delete, write_style),
        (
            "upload",
            "POST",
            "attachment/create",
            files.create,
            lambda _: switches.accept_flat_create,
        ),
        ("upload", "POST", _INTO_FOLDER, files.create, lambda _: switches.accept_folder_create),
        ("link_list", "POST", "entity-attachment/index", links.index, None),
        ("link_get", "GET", f"entity-attachment/view{_ID}", links.view, id_style),
        ("link", "POST", "entity-attachment/create", links.create, None),
        ("unlink", "DELETE", f"entity-attachment/delete{_ID}", links.delete, id_style),
    ]
    routes = [
        Route("token", "auth", "POST", TOKEN_PATH, sign_in.token),
        Route("download", "storage", "GET", ".*?(?P<id>[0-9a-f]{32})[^/]*", store.serve),
    ]
    for operation, method, path, handler, condition in table:
        guarded = sign_in.guard(handler, writes=operation in _WRITES)
        routes.append(Route(operation, "api", method, f"/v2/{path}", guarded, condition))
    return routes
