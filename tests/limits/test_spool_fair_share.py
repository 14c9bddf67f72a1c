"""No connection takes the whole spool from the others."""

from contextlib import AsyncExitStack

from hypothesis import given
from hypothesis import strategies as st

from gateway.limits.fair_share import FairPool, FairShare
from tests.support import wire
from tests.support.client import problem
from tests.support.waiting import eventually

MIB = 1 << 20


async def test_stalled_uploads_fill_only_their_connections_share(start_gateway):
    api = await start_gateway(max_spool_size="12MiB")
    target = "/v1/connections/4hse/attachments?parent=/projects/demo/&name="

    async def all_are_placed():
        return (
            await api.metric("spool_bytes") // MIB + await api.metric("spool_refusals_total") == 12
        )

    async with AsyncExitStack() as stack:
        for number in range(12):
            _, writer = await stack.enter_async_context(wire.connect(api))
            writer.write(wire.head(api, "POST", f"{target}{number}", {"Content-Length": MIB}))
        await eventually(all_are_placed)
        assert await api.metric("spool_bytes") == 8 * MIB
        refusal = problem(await api.post(f"{target}more", content=b"a"), 503, "unavailable")
        assert "share of the spool" in refusal["detail"]
        await api.add("bullhorn", "Candidate/123", "a.bin", bytes(2 * MIB))
    assert await api.metric("problems_total", connection="4hse", code="unavailable") >= 1


async def test_one_file_may_fill_the_spool_while_the_others_are_idle(start_gateway):
    async def of_unknown_size():
        for _ in range(12):
            yield bytes(MIB)

    api = await start_gateway(max_spool_size="12MiB")
    for body in (bytes(12 * MIB), of_unknown_size()):
        assert (await api.add("bullhorn", "Candidate/123", "a.bin", body))["size"] == 12 * MIB


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(-60, 60))))
def test_whatever_the_others_do_a_holder_gets_its_part(steps):
    pool = FairPool(160, 4)
    *others, modest = (FairShare(pool) for _ in range(4))
    for index, amount in steps:
        if amount < 0:
            others[index].give_back(min(-amount, others[index].used))
        else:
            others[index].take(amount)
        assert modest.take(20)
        assert pool.used == 20 + sum(each.used for each in others) <= 160
        modest.give_back(20)
    for each in others:
        each.give_back(each.used)
    assert (modest.take(101), modest.take(100)) == (False, True)
