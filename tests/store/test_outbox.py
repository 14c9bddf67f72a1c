"""The outbox delivers a write in the end, or says that it has given it up."""

from functools import partial

from structlog.testing import capture_logs

from gateway.store.contract import StoreUnavailable
from gateway.store.outbox import Outbox
from gateway.supervisor import Supervisor
from tests.support.waiting import eventually


class Target:
    def __init__(self):
        self.up, self.written = False, []

    async def write(self, value):
        if not self.up:
            raise StoreUnavailable("It is down.")
        self.written.append(1 // value)


def losses(logs):
    return [line["cause"] for line in logs if line["event"] == "store writes lost"]


async def test_overflow_and_a_stop_during_an_outage_are_logged_and_counted():
    target, dropped = Target(), []
    outbox = Outbox(on_drop=dropped.append)
    with capture_logs() as logs:
        for _ in range(10_005):
            await outbox.send(partial(target.write, 1))
        assert sum(dropped) == 5
        await outbox.close(patience=0.01)
    assert (sum(dropped), len(losses(logs))) == (10_005, 2)


async def test_a_write_that_crashes_is_reported_and_stops_no_other():
    target, dropped, crashes = Target(), [], []
    outbox = Outbox(Supervisor(crashes.append), dropped.append)
    with capture_logs() as logs:
        for value in (0, 1):
            await outbox.send(partial(target.write, value))
        target.up = True
        await eventually(lambda: target.written)
        await outbox.close()
    assert (dropped, crashes, len(losses(logs))) == ([1], ["outbox"], 1)
