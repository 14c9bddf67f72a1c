"""Waiting for a condition, in place of sleeping for a guess."""

import asyncio
import inspect
import time


async def eventually(condition, patience=15, what=None):
    """Return the first true result of `condition`, which may be a coroutine function.

    The pauses grow with the time waited, since most conditions cost a request to check.
    """
    started = time.monotonic()
    while True:
        result = condition()
        if inspect.isawaitable(result):
            result = await result
        if result:
            return result
        waited = time.monotonic() - started
        assert waited < patience, f"gave up waiting for {what or condition}"
        await asyncio.sleep(min(0.01 + waited / 10, 0.1))
