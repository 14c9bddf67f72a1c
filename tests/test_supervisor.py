"""The supervisor of background tasks."""

import asyncio
from contextvars import ContextVar

import pytest
import structlog
from structlog.testing import capture_logs

from gateway.supervisor import Supervisor, stop_task


@pytest.mark.parametrize("error", [ValueError("a secret"), asyncio.CancelledError()])
async def test_a_crash_is_logged_and_counted_and_the_task_starts_again(error):
    crashes, runs = [], []

    async def work():
        runs.append(asyncio.get_running_loop().time())
        if len(runs) == 1:
            raise error

    await Supervisor(crashes.append).child(connection="ats").start("watch", work)

    assert crashes == ["watch"]
    assert runs[1] - runs[0] > 0.2


async def test_the_log_names_the_task_but_not_the_text_of_its_error(monkeypatch):
    crashed = asyncio.Event()

    async def work():
        raise ValueError("a secret")

    supervisor = Supervisor(lambda _: crashed.set(), connection="ats")
    with capture_logs() as lines:
        monkeypatch.setattr("gateway.supervisor.log", structlog.get_logger())  # not yet cached
        supervisor.start("watch", work)
        await crashed.wait()
        await supervisor.stop()

    assert [(each["task"], each["connection"]) for each in lines] == [("watch", "ats")]
    assert "a secret" not in str(lines)


async def test_tasks_stop_newest_first_and_a_group_can_stop_alone():
    stopped = []

    def start(supervisor, name):
        async def work():
            try:
                await asyncio.Event().wait()
            finally:
                stopped.append(name)
                raise OSError  # a failure on the way out starts nothing again

        supervisor.start(name, work)

    root = Supervisor()
    start(root, "store")
    first, second = root.child(), root.child()
    start(first, "watch")
    start(second, "webhook")
    start(root, "sweep")
    await asyncio.sleep(0)

    await first.stop()
    assert stopped == ["watch"]
    await root.stop()
    assert stopped == ["watch", "sweep", "webhook", "store"]


async def test_a_task_has_no_request_context_and_may_finish_before_it_is_stopped():
    client, seen = ContextVar("client"), []
    client.set("portal")

    async def work():
        await asyncio.sleep(0)
        seen.append(client.get(None))

    await stop_task(Supervisor().start("report", work), grace=5)

    assert seen == [None]
