"""Runs background tasks and restarts them when they crash. Every layer may import this module."""

import asyncio
import contextvars
from collections.abc import Awaitable, Callable

import structlog

from gateway.logs import describe_exception

log = structlog.get_logger()

Work = Callable[[], Awaitable[object]]

_MIN_BACKOFF_SECONDS = 0.25
_MAX_BACKOFF_SECONDS = 30


class Supervisor:
    """Logs a task's crash, and restarts the task with exponential backoff.

    `on_crash` is called with the task's name. `labels` are added to the log line.
    """

    def __init__(self, on_crash: Callable[[str], object] | None = None, **labels: str) -> None:
        self._on_crash = on_crash
        self._labels = labels
        self._parent: Supervisor | None = None
        self._members: list[asyncio.Task[None] | Supervisor] = []  # oldest first

    def start(self, name: str, work: Work) -> asyncio.Task[None]:
        """Run `work` until it returns or is stopped. `name` is a metric label, so keep it fixed."""
        # The task outlives the request that started it, and must not inherit its context.
        task = asyncio.create_task(self._run(name, work), name=name, context=contextvars.Context())
        self._members.append(task)
        task.add_done_callback(self._remove)
        return task

    def child(self, **labels: str) -> "Supervisor":
        """Make a group of tasks, such as those of one webhook, that can be stopped on its own."""
        child = Supervisor(self._on_crash, **self._labels | labels)
        child._parent = self
        self._members.append(child)
        return child

    async def stop(self) -> None:
        """Stop all tasks and groups, newest first, since a newer one may need an older one."""
        while self._members:
            member = self._members.pop()
            await (member.stop() if isinstance(member, Supervisor) else stop_task(member))
        if self._parent is not None:
            self._parent._remove(self)

    def _remove(self, member: "asyncio.Task[None] | Supervisor") -> None:
        if member in self._members:
            self._members.remove(member)

    async def _run(self, name: str, work: Work) -> None:
        now, task = asyncio.get_running_loop().time, asyncio.current_task()
        assert task is not None
        backoff = _MIN_BACKOFF_SECONDS
        while True:
            started = now()
            try:
                await work()
                return
            # A CancelledError is a crash too, unless this task itself was cancelled.
            except (Exception, asyncio.CancelledError) as error:
                if task.cancelling():
                    raise asyncio.CancelledError from error
                details = self._labels | describe_exception(error)
                log.error("background work failed", task=name, **details)
                if self._on_crash is not None:
                    self._on_crash(name)
            if now() - started > _MAX_BACKOFF_SECONDS:
                backoff = _MIN_BACKOFF_SECONDS
            await asyncio.sleep(backoff)
            backoff = min(backoff * 2, _MAX_BACKOFF_SECONDS)


async def stop_task(task: asyncio.Task[None] | None, grace: float = 0) -> None:
    """Give a task `grace` seconds to finish, then cancel it and wait until it has ended."""
    if task is None:
        return
    if grace:
        await asyncio.wait([task], timeout=grace)
    task.cancel()
    await asyncio.wait([task])
