"""Keeps the import paths of earlier releases working."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "gateway.api.content_digest": "gateway.http.content_digest",
    "gateway.api.download_headers": "gateway.http.download_headers",
    "gateway.api.exchange": "gateway.http.exchange",
    "gateway.api.forms": "gateway.http.forms",
    "gateway.api.inputs": "gateway.http.inputs",
    "gateway.api.problems": "gateway.http.problems",
    "gateway.api.request_body": "gateway.http.request_body",
    "gateway.api.request_headers": "gateway.http.request_headers",
    "gateway.service.archive_names": "gateway.transfer.archive_names",
    "gateway.service.backoff": "gateway.state.backoff",
    "gateway.service.cache": "gateway.state.cache",
    "gateway.service.connection": "gateway.runtime.connection",
    "gateway.service.content": "gateway.transfer.content",
    "gateway.service.cursors": "gateway.service.listing.cursors",
    "gateway.service.digests": "gateway.state.digests",
    "gateway.service.fields": "gateway.service.writing.fields",
    "gateway.service.filters": "gateway.service.listing.filters",
    "gateway.service.flights": "gateway.state.flights",
    "gateway.service.gateway": "gateway.runtime.gateway",
    "gateway.service.idempotency": "gateway.service.writing.idempotency",
    "gateway.service.locks": "gateway.state.locks",
    "gateway.service.media_types": "gateway.transfer.media_types",
    "gateway.service.pacing": "gateway.state.pacing",
    "gateway.service.paging": "gateway.service.listing.paging",
    "gateway.service.resuming": "gateway.transfer.resuming",
    "gateway.service.sessions": "gateway.state.sessions",
    "gateway.service.sharing": "gateway.access.signing",
    "gateway.service.spool": "gateway.transfer.spool",
    "gateway.service.vault": "gateway.state.vault",
}


class MovedModules(MetaPathFinder, Loader):
    """An old path gives the very module that the new one does."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
