"""Joins the reads of concurrent requests into one round trip."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

Values = list[bytes | None]
_Waiter = tuple[Sequence[str], asyncio.Future[Values]]


class ReadBatcher:
    """A read joins only a batch that has not been sent yet, so it sees every earlier write.

    Each hash tag has one batch in flight at a time, so batches grow with the load. A separate task
    sends them, so a cancelled reader never interrupts a command in flight.
    """

    def __init__(self, read: Callable[[list[str]], Awaitable[Values]]) -> None:
        self._read = read
        self._open: dict[str, list[_Waiter]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def get(self, keys: Sequence[str]) -> asyncio.Future[Values]:
        loop = asyncio.get_running_loop()
        hash_tag = keys[0].partition("}")[0]
        if hash_tag not in self._open:
            self._open[hash_tag] = []
            task = loop.create_task(self._send_all(hash_tag))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        future: asyncio.Future[Values] = loop.create_future()
        self._open[hash_tag].append((keys, future))
        return future

    async def _send_all(self, hash_tag: str) -> None:
        try:
            while waiters := self._open[hash_tag]:
                self._open[hash_tag] = []
                await self._send(waiters)
        finally:
            del self._open[hash_tag]

    async def _send(self, waiters: list[_Waiter]) -> None:
        distinct = list({key for keys, _ in waiters for key in keys})
        try:
            values = dict(zip(distinct, await self._read(distinct), strict=True))
        except Exception as error:
            for _, future in waiters:
                if not future.done():
                    future.set_exception(error)
            return
        for keys, future in waiters:
            if not future.done():
                future.set_result([values[key] for key in keys])
