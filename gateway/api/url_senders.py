"""Bounds the requests that bring bytes to an upload URL, since anyone who has it can send them."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from adapters.errors import Forbidden, InProgress, Unavailable
from gateway.api.call import Call
from gateway.service.upload_urls import UploadUrl

_MAX_SENDERS = 4  # of one URL, on each replica
_WAIT_SECONDS = 2
_RECHECK_SECONDS = 1


@asynccontextmanager
async def as_sender(call: Call, url: UploadUrl) -> AsyncIterator[None]:
    """Be one of the URL's few senders, whose body is cut off if the URL is revoked meanwhile."""
    most = max(min(_MAX_SENDERS, call.gateway.settings.max_transfers // 4), 1)
    senders = call.gateway.replica.url_senders.setdefault(url.record.name, asyncio.Semaphore(most))
    try:
        async with asyncio.timeout(_WAIT_SECONDS):
            await senders.acquire()
    except TimeoutError:
        raise InProgress("Other requests are sending to this URL.", retry_after=1) from None
    watcher = asyncio.create_task(_cut_when_ended(call, url))
    try:
        yield
    finally:
        watcher.cancel()
        senders.release()


async def _cut_when_ended(call: Call, url: UploadUrl) -> None:
    body = call.exchange.body
    try:
        while body.unread:
            await asyncio.sleep(_RECHECK_SECONDS)
            with suppress(Unavailable):  # the check before the last chunk does not go without
                await url.require_valid()
    except Forbidden as error:
        body.cut(error)
