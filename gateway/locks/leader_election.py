"""Work that one replica does at a time, and that another takes over."""

import asyncio
import secrets
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from gateway.store.contract import Store, StoreUnavailable

Work = Callable[[], Coroutine[Any, Any, None]]

_LEASE_SECONDS = 4  # the longest that a killed holder delays the work
_RENEWAL_SECONDS = 0.5


async def run_as_leader(store: Store, key: str, work: Work) -> None:
    """Run until cancelled. Unlike a lock, this stops the work when its lease is lost."""
    token = secrets.token_bytes(16)
    try:
        while True:
            try:
                if await store.claim(key, token, _LEASE_SECONDS, evictable=False) == token:
                    await _while_held(store, key, token, work)
            except StoreUnavailable:
                pass
            await asyncio.sleep(_RENEWAL_SECONDS)
    finally:
        with suppress(StoreUnavailable, TimeoutError):
            async with asyncio.timeout(_RENEWAL_SECONDS):
                await store.release(key, token)


async def _while_held(store: Store, key: str, token: bytes, work: Work) -> None:
    now = asyncio.get_running_loop().time
    held_until = now() + _LEASE_SECONDS
    task = asyncio.create_task(work())
    try:
        while now() + _RENEWAL_SECONDS < held_until:
            await asyncio.wait([task], timeout=_RENEWAL_SECONDS)
            if task.done():
                return task.result()
            asked = now()
            with suppress(StoreUnavailable):
                if await store.claim(key, token, _LEASE_SECONDS, evictable=False) != token:
                    return None
                held_until = asked + _LEASE_SECONDS
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
