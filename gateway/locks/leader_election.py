"""Runs work on one replica at a time, and lets another take over if that replica dies.

A replica leads only while there is work, so an idle job costs the store nothing.
"""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from gateway.locks.lease import LEASE_SECONDS, POLL_SECONDS, Lease, lock_busy_error
from gateway.store.contract import Store, StoreUnavailable
from gateway.supervisor import Supervisor

RETRY_SECONDS = 0.5  # between a follower's attempts, while there is work
LINGER_SECONDS = 3  # a leader stays on if more work comes this soon
_CHECK_SECONDS = 0.25


class LeaderElection:
    def __init__(self, store: Store, key: str, tasks: Supervisor) -> None:
        self._store = store
        self._key = f"{key}:lease"
        self._request_key = f"{key}:step-down"
        self._tasks = tasks
        # All terms use one token, so a release lost in an outage does not lock this replica out.
        self._token = secrets.token_bytes(16)

    async def lead(self, work: Callable[[], Coroutine[Any, Any, None]]) -> bool:
        """Run the work unless another replica leads, and return True if it ran to its end.

        The work is cancelled if the lease is lost, or if a replica asks the leader to step down.
        """
        if await self._asked_to_step_down() or not (asked_at := await self._claim()):
            return False
        async with self._term(asked_at) as lease:
            task = asyncio.create_task(work())
            try:
                while not lease.lost and time.monotonic() + _CHECK_SECONDS < lease.expires_at:
                    await asyncio.wait([task], timeout=_CHECK_SECONDS)
                    if task.done():
                        task.result()
                        return True
                    with suppress(StoreUnavailable, TimeoutError):
                        async with asyncio.timeout(lease.expires_at - time.monotonic()):
                            if await self._asked_to_step_down():
                                break
            finally:
                task.cancel()
                await asyncio.gather(task, return_exceptions=True)
        return False

    @asynccontextmanager
    async def take_over(self, wait: float) -> AsyncIterator[None]:
        """Ask the leader to step down, and lead during the block. Raise InProgress on timeout."""
        store, deadline = self._store, time.monotonic() + wait
        try:
            while not (asked_at := await self._claim()):
                if time.monotonic() >= deadline:
                    raise lock_busy_error()
                await store.claim(self._request_key, self._token, 1, evictable=False, durable=False)
                await asyncio.sleep(POLL_SECONDS)
        finally:
            with suppress(StoreUnavailable):
                await store.release(self._request_key, self._token)
        async with self._term(asked_at):
            yield

    async def _claim(self) -> float | None:
        """Return the time at which the lease was requested, or None if another replica has it."""
        asked_at = time.monotonic()
        holder = await self._store.claim(self._key, self._token, LEASE_SECONDS, evictable=False)
        return asked_at if holder == self._token else None

    @asynccontextmanager
    async def _term(self, asked_at: float) -> AsyncIterator[Lease]:
        lease = Lease(partial(self._store.renew, self._key, self._token, LEASE_SECONDS))
        try:
            async with lease.keep(self._tasks, asked_at):
                yield lease
        finally:
            with suppress(StoreUnavailable, TimeoutError):
                async with asyncio.timeout(RETRY_SECONDS):
                    await self._store.release(self._key, self._token)

    async def _asked_to_step_down(self) -> bool:
        return any(await self._store.get([self._request_key]))
