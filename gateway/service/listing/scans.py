"""Scans of the vendor as it is now."""

from collections.abc import AsyncGenerator

from adapters.model import Position, Row, Search
from gateway.runtime.connection import Connection


def scan_vendor(
    connection: Connection, search: Search, start: Position, wanted: int
) -> AsyncGenerator[Row, None]:
    """As `Adapter.scan`, past the cache, with the gateway's own writes that an index lacks."""
    return connection.adapter.scan(search, start, wanted)
