"""The work that goes on between requests."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from adapters.transport.network import Network
from gateway.runtime.gateway import Gateway


def check_watches(gateway: Gateway) -> None:
    """Raise SettingsError for a `watch` entry that its connection cannot take."""


@asynccontextmanager
async def watching_and_delivering(gateway: Gateway, network: Network) -> AsyncIterator[None]:
    yield
