"""The renewal loop that locks and leader election share."""

import time

from gateway.locks.lease import Lease
from gateway.supervisor import Supervisor
from tests.support.waiting import eventually


async def test_a_crash_does_not_end_the_renewals():
    crashes, calls = [], []

    async def renew():
        calls.append(None)
        if len(calls) == 1:
            raise RuntimeError
        return True

    lease = Lease(renew, strict=True)
    async with lease.keep(Supervisor(crashes.append), time.monotonic()):
        first_expiry = lease.expires_at
        await eventually(lambda: lease.expires_at > first_expiry)
    assert crashes == ["lease"]


async def test_a_lost_lease_keeps_the_expiry_that_it_had():
    answers = [True, True, False]

    async def renew():
        return answers.pop()

    lease = Lease(renew)
    async with lease.keep(Supervisor(), time.monotonic()):
        first_expiry = lease.expires_at
        await lease.renew()
        await lease.renew()
    assert (lease.unbroken, lease.expires_at) == (False, first_expiry)
