"""Keeps the users of a signed URL from crowding out callers with keys, or other URLs."""

import asyncio
from collections.abc import AsyncIterator, Hashable
from contextlib import AsyncExitStack, asynccontextmanager
from contextvars import ContextVar
from weakref import WeakValueDictionary

from adapters.errors import RateLimited
from gateway.store.contract import Store, StoreUnavailable, make_key

MAX_WAIT_SECONDS = 10
MAX_WAITING = 256  # for one URL
_MONTH_SECONDS = 30 * 86400
_BUDGET_SHARE = 0.05  # of `monthly_calls`, for one URL
_MIN_DOWNLOADS = 100

# Names the signed URL that the current request came with.
current_url: ContextVar[str | None] = ContextVar("current_url", default=None)


class _Queue(asyncio.Semaphore):
    waiting = 0


# A queue exists only while a request holds it or waits for it.
_queues: WeakValueDictionary[Hashable, _Queue] = WeakValueDictionary()


@asynccontextmanager
async def limit_concurrency(resource: Hashable, each: int, together: int) -> AsyncIterator[None]:
    """Limit concurrent use of `resource` to `each` per signed URL, and `together` for all URLs."""
    url = current_url.get()
    own = _queues.setdefault((resource, url), _Queue(each))
    shared = _queues.setdefault(resource, _Queue(together))
    if own.waiting >= MAX_WAITING:
        raise _busy_error()
    async with AsyncExitStack() as held:
        own.waiting += 1
        try:
            async with asyncio.timeout(MAX_WAIT_SECONDS):
                await held.enter_async_context(own)
                await held.enter_async_context(shared)
        except TimeoutError:
            raise _busy_error() from None
        finally:
            own.waiting -= 1
        yield


async def count_download(store: Store, connection: str, monthly_calls: int) -> None:
    """Count a download, and raise once the URL has used its share of the month's vendor calls."""
    interval = _MONTH_SECONDS / max(monthly_calls * _BUDGET_SHARE, _MIN_DOWNLOADS)
    key = make_key(connection, "url-downloads1", current_url.get() or "")
    burst = _MONTH_SECONDS - interval
    try:
        ahead = await store.reserve(key, interval, burst)
    except StoreUnavailable:
        ahead = await store.fallback.reserve(key, interval, burst)
    if ahead > burst:
        detail = "This link has been used too often. Ask for a new one."
        raise RateLimited(detail, retry_after=ahead - burst)


def _busy_error() -> RateLimited:
    return RateLimited("Too many requests are using signed URLs. Try again shortly.", retry_after=5)
