"""Which writes must wait for which."""

from contextlib import AbstractAsyncContextManager

from adapters.ids import Ref
from gateway.runtime.connection import Connection


def turn_on(connection: Connection, ref: Ref) -> AbstractAsyncContextManager[object]:
    """Inside, no write to the attachment is under way, and earlier ones are in the feed."""
    return connection.lock(ref.id)
