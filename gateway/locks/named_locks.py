"""Locks across replicas, as short leases that their holder keeps extending."""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from weakref import WeakValueDictionary

from adapters.errors import InProgress
from gateway.store.contract import Store, StoreUnavailable

LEASE_SECONDS = 3  # the longest that a killed holder delays the others
_POLL_SECONDS = 0.02


class Locks:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._local: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    @asynccontextmanager
    async def hold(self, key: str, *, wait: float, need_store: bool) -> AsyncIterator[None]:
        """Raise InProgress if the lock is still taken after `wait` seconds.

        While the store is down, this either raises or locks only within the process.
        """
        deadline = asyncio.get_running_loop().time() + wait
        local = self._local.setdefault(key, asyncio.Lock())
        async with AsyncExitStack() as stack:
            try:
                async with asyncio.timeout_at(deadline):
                    await stack.enter_async_context(local)
            except TimeoutError:
                raise busy() from None
            try:
                await stack.enter_async_context(self._lease(key, deadline))
            except StoreUnavailable:
                if need_store:
                    raise
            yield

    @asynccontextmanager
    async def _lease(self, key: str, deadline: float) -> AsyncIterator[None]:
        token = secrets.token_bytes(16)
        while await self._store.claim(key, token, LEASE_SECONDS) != token:
            if asyncio.get_running_loop().time() >= deadline:
                raise busy()
            await asyncio.sleep(_POLL_SECONDS)
        extension = asyncio.create_task(self._extend(key, token))
        try:
            yield
        finally:
            extension.cancel()
            with suppress(StoreUnavailable):
                await self._store.release(key, token)

    async def _extend(self, key: str, token: bytes) -> None:
        while True:
            await asyncio.sleep(LEASE_SECONDS / 6)
            with suppress(StoreUnavailable):
                await self._store.claim(key, token, LEASE_SECONDS)


def busy() -> InProgress:
    return InProgress("Another request is at work on the same thing. Try again.", retry_after=1)
