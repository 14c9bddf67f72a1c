"""Keeps the import paths and names of earlier releases working."""

from pkgutil import resolve_name

# Old to new. A row is a whole module, or `module:name` for one function or class.
MOVED = {
    "gateway.api.content_digest": "gateway.http.content_digest",
    "gateway.api.download_headers": "gateway.http.download_headers",
    "gateway.api.exchange": "gateway.http.exchange",
    "gateway.api.forms": "gateway.http.forms",
    "gateway.api.inputs": "gateway.http.inputs",
    "gateway.api.problems": "gateway.http.problems",
    "gateway.api.request_body": "gateway.http.request_body",
    "gateway.api.request_headers": "gateway.http.request_headers",
    "gateway.api.routes.structure": "gateway.api.routes.folders",
    "gateway.api.routes.structure:link": "gateway.api.routes.links:link",
    "gateway.api.routes.structure:unlink": "gateway.api.routes.links:unlink",
    "gateway.service.archive_names": "gateway.transfer.archive_names",
    "gateway.service.backoff": "gateway.credentials.backoff",
    "gateway.service.cache": "gateway.cache.metadata",
    "gateway.service.cache:Slot": "gateway.cache.metadata:CacheKey",
    "gateway.service.connection": "gateway.runtime.connection",
    "gateway.service.content": "gateway.transfer.content",
    "gateway.service.cursors": "gateway.service.listing.cursors",
    "gateway.service.digests": "gateway.store.digests",
    "gateway.service.fields": "gateway.service.writing.fields",
    "gateway.service.fields:check_room": "gateway.service.writing.fields:check_capacity",
    "gateway.service.filters": "gateway.service.listing.filters",
    "gateway.service.flights": "gateway.locks.single_flight",
    "gateway.service.flights:Flights": "gateway.locks.single_flight:SingleFlight",
    "gateway.service.gateway": "gateway.runtime.gateway",
    "gateway.service.idempotency": "gateway.service.writing.idempotency",
    "gateway.service.locks": "gateway.locks.named_locks",
    "gateway.service.media_types": "gateway.transfer.media_types",
    "gateway.service.pacing": "gateway.limits.vendor_rate_limit",
    "gateway.service.paging": "gateway.service.listing.paging",
    "gateway.service.resuming": "gateway.transfer.download_retry",
    "gateway.service.sessions": "gateway.credentials.sessions",
    "gateway.service.sharing": "gateway.access.signing",
    "gateway.service.spool": "gateway.transfer.spool",
    "gateway.service.vault": "gateway.credentials.vault",
    "gateway.settings_file": "gateway.settings.file",
    "gateway.store.batching": "gateway.store.redis.batching",
    "gateway.store.memory": "gateway.store.local.store",
    "gateway.store.memory:Slots": "gateway.store.local.coordination:Reservations",
    "gateway.store.redis_health": "gateway.store.redis.health",
}


def moved_name(module: str, name: str) -> object:
    """The `__getattr__` of a module that still exists, but has lost a released name."""
    if (new := MOVED.get(f"{module}:{name}")) is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return resolve_name(new)
