"""Mutual exclusion by name, across replicas."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from weakref import WeakValueDictionary

from gateway.locks.lease import LEASE_SECONDS, POLL_SECONDS, Lease, lock_busy_error
from gateway.store.contract import Store, StoreUnavailable
from gateway.supervisor import Supervisor


class Locks:
    def __init__(self, store: Store, tasks: Supervisor | None = None) -> None:
        self._store = store
        self._tasks = tasks or Supervisor()
        self._local: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    @asynccontextmanager
    async def hold(self, key: str, *, wait: float, need_store: bool) -> AsyncIterator[None]:
        """Hold the lock in the block. Raise InProgress if it is still taken after `wait` seconds.

        While the store is down, raise if `need_store` is set, or else lock only within the process.
        """
        deadline = time.monotonic() + wait
        local = self._local.setdefault(key, asyncio.Lock())
        async with AsyncExitStack() as stack:
            try:
                async with asyncio.timeout(wait):
                    await stack.enter_async_context(local)
            except TimeoutError:
                raise lock_busy_error() from None
            try:
                await stack.enter_async_context(self._hold_in_store(key, deadline))
            except StoreUnavailable:
                if need_store:
                    raise
            yield

    @asynccontextmanager
    async def _hold_in_store(self, key: str, deadline: float) -> AsyncIterator[None]:
        token, asked_at = secrets.token_bytes(16), time.monotonic()
        while not await self._claim(key, token):
            if time.monotonic() >= deadline:
                raise lock_busy_error()
            await asyncio.sleep(POLL_SECONDS)
            asked_at = time.monotonic()
        try:
            async with Lease(partial(self._renew, key, token)).keep(self._tasks, asked_at):
                yield
        finally:
            with suppress(StoreUnavailable):
                await self._store.release(key, token)

    async def _claim(self, key: str, token: bytes) -> bool:
        holder = await self._store.claim(key, token, LEASE_SECONDS, evictable=False, durable=False)
        return holder == token

    async def _renew(self, key: str, token: bytes) -> bool:
        held = await self._store.renew(key, token, LEASE_SECONDS)
        if not held:
            await self._claim(key, token)  # the work goes on, so keep newcomers out
        return held
