"""Sends the commands of concurrent callers in one packet."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from typing import Any, NamedTuple

from redis.exceptions import ConnectionError as ConnectionLost

from gateway.store.contract import UnconfirmedWriteError
from gateway.store.redis.topology.connection import (
    Command,
    RedisConnection,
    first_error,
    parse_info,
)
from gateway.store.redis.topology.replication import REPLICATION_INFO, Replication

MAX_BATCHES = 8  # in flight at once, each on a connection of its own
_BATCH_BYTES = 256 << 10  # so that a batch is answered well within the timeout
_LARGE_BYTES = 4 << 10


class _Request(NamedTuple):
    commands: Sequence[Command]
    durable: bool
    reply: asyncio.Future[Any]


class Pipeline:
    """Each batch is sent by its own task, so a cancelled caller interrupts no other command."""

    def __init__(
        self,
        borrow: Callable[[], AbstractAsyncContextManager[RedisConnection]],
        replication: Replication,
    ) -> None:
        self._borrow = borrow
        self._replication = replication
        self._queue: deque[_Request] = deque()
        self._sending = asyncio.Semaphore(MAX_BATCHES)
        self._tasks: set[asyncio.Task[None]] = set()

    def send(self, commands: Sequence[Command], *, durable: bool) -> asyncio.Future[Any]:
        """Return a future of the last command's reply, or of the first error."""
        reply = asyncio.get_running_loop().create_future()
        if not self._queue:
            self._start_batch()
        self._queue.append(_Request(commands, durable, reply))
        return reply

    def _start_batch(self) -> None:
        task = asyncio.create_task(self._send_batch())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _send_batch(self) -> None:
        batch: list[_Request] = []
        try:
            async with AsyncExitStack() as stack:
                # A wait here means load and not an outage, so it is outside the timeout.
                async with self._sending:
                    await asyncio.sleep(0)  # lets the steps of a nested `gather` join
                    if not (batch := self._take_batch()):
                        return
                    connection = await stack.enter_async_context(self._borrow())
                    commands = [command for request in batch for command in request.commands]
                    if any(request.durable for request in batch):
                        commands.append(REPLICATION_INFO)
                    replies = await connection.exchange(commands)
                # WAIT covers only the writes of its own connection. It runs outside the semaphore,
                # so that it delays no other batch.
                if unconfirmed := _resolve_replies(batch, replies):
                    await self._replication.confirm(connection, parse_info(replies[-1]))
                    for request, reply in unconfirmed:
                        if not request.reply.done():
                            request.reply.set_result(reply)
        except UnconfirmedWriteError as error:
            _fail(batch, error)
        except Exception as error:
            # Fail the queued requests too, or each of their batches would wait for its own timeout.
            _fail([*batch, *self._queue], error)
        finally:
            _fail(batch, ConnectionLost())

    def _take_batch(self) -> list[_Request]:
        batch, size = [], 0
        while self._queue:
            words = (word for command in self._queue[0].commands for word in command)
            added = sum(len(word) for word in words if isinstance(word, bytes))
            # Small commands stay in one batch, because their callers may rely on their order.
            if size >= _BATCH_BYTES and added >= _LARGE_BYTES:
                break
            if not (request := self._queue.popleft()).reply.done():
                batch.append(request)
                size += added
        if self._queue:
            self._start_batch()
        return batch


def _resolve_replies(batch: list[_Request], replies: list[Any]) -> list[tuple[_Request, Any]]:
    """Resolve the requests, except for successful durable writes, which are returned."""
    unconfirmed, end = [], 0
    for request in batch:
        start, end = end, end + len(request.commands)
        if error := first_error(replies[start:end]):
            _fail([request], error)
        elif request.durable:
            unconfirmed.append((request, replies[end - 1]))
        elif not request.reply.done():
            request.reply.set_result(replies[end - 1])
    return unconfirmed


def _fail(requests: Iterable[_Request], error: Exception) -> None:
    for request in requests:
        if not request.reply.done():
            request.reply.set_exception(error)
