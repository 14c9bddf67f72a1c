"""Waiting for a condition, in place of sleeping for a guess."""

import asyncio
import inspect
import time


async def eventually(condition, patience=15, what=None):
    """Return the first true result of `condition`, which may be a coroutine function."""
    deadline = time.monotonic() + patience
    while True:
        result = condition()
        if inspect.isawaitable(result):
            result = await result
        if result:
            return result
        assert time.monotonic() < deadline, f"gave up waiting for {what or condition}"
        await asyncio.sleep(0.02)
