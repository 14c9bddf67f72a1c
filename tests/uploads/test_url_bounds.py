"""What the holder of an upload URL can cost: vendor calls, transfers, and an earlier file."""

import asyncio
from contextlib import AsyncExitStack

import httpx
import pytest

from gateway.sandbox import Fault
from tests.support import wire
from tests.support.client import ok, problem
from tests.support.steps import PARENTS, until_status
from tests.support.waiting import eventually
from tests.uploads.support import (
    BYTES,
    DATA,
    HALF,
    NAME,
    OTHER_DATA,
    ask_for_url,
    begin,
    create,
    finished,
    make_url,
    patch,
    send,
    stored,
)


async def test_tus_creations_cost_a_few_calls_on_all_replicas(start_replicas, features, bullhorn):
    replicas = await start_replicas("bullhorn", **features)
    url = await make_url(replicas[0])
    ok(await replicas[0].page("bullhorn", PARENTS["bullhorn"]))  # signs in
    bullhorn.calls.clear()
    paths = [await begin(api, at=url) for api in replicas * 10]
    assert bullhorn.count() == 5
    finished(await patch(replicas[0], paths[-1], 0, DATA))


async def test_files_that_the_vendor_refuses_cost_a_few_attempts(api, bullhorn):
    url = await make_url(api, content_types=["application/pdf"])
    for _ in range(12):  # these never reach the vendor, and are not counted
        problem(await send(api, url, b"text"), 415, "unsupported_media_type")
    bullhorn.inject(Fault(status=400, when="after_body"), on="upload", times=None)
    replies = [await send(api, url) for _ in range(12)]
    assert [reply.status_code for reply in replies] == [422] * 10 + [429] * 2
    assert (bullhorn.count("upload"), int(replies[-1].headers["retry-after"]) <= 3600) == (10, True)
    bullhorn.clear_faults()
    ok(await send(api, await make_url(api)), 201)


async def test_repeats_after_a_lost_reply_cost_a_few_calls(api, bullhorn):
    url = await make_url(api)
    bullhorn.inject(Fault(reset=True, when="after_body"), on="upload")
    problem(await send(api, url), 502, "outcome_unknown")
    bullhorn.calls.clear()
    for _ in range(12):
        problem(await send(api, url), 502, "outcome_unknown")
    assert bullhorn.count() == 5


async def send_half(stack, api, url, method="POST", headers=None):
    reader, writer = await stack.enter_async_context(wire.connect(api))
    writer.write(wire.head(api, method, url, {"Content-Length": len(DATA)} | (headers or {})))
    writer.write(DATA[:HALF])
    return reader, writer


async def wait_for_transfers(api, count):
    async def reached():
        return await api.metric("transfers_in_flight") == count

    await eventually(reached)


async def test_slow_senders_hold_a_few_transfers_until_the_url_is_revoked(start, bullhorn):
    api = await start(max_transfers=16)
    made = ok(await ask_for_url(api, name=NAME))
    url = httpx.URL(made["url"]).path
    path = await begin(api, at=url)
    async with AsyncExitStack() as stack:
        held = [await send_half(stack, api, path, "PATCH", BYTES | {"Upload-Offset": 0})]
        held += [await send_half(stack, api, url) for _ in range(3)]
        await wait_for_transfers(api, 4)
        waiting = [await send_half(stack, api, url) for _ in range(20)]
        await api.add("bullhorn", PARENTS["bullhorn"], "other.pdf", b"%PDF")
        for reader, _ in waiting:
            problem(await wire.read_reply(reader), 409, "in_progress")
        ok(await api.delete(f"/v1/connections/bullhorn/shares/{made['id']}"), 204)
        held[-1][1].write(DATA[HALF:])  # too quick to be cut
        for reply in await asyncio.gather(*(wire.read_reply(reader) for reader, _ in held)):
            assert "revoked" in problem(reply, 403, "forbidden")["detail"]
        await wait_for_transfers(api, 0)
    assert stored(bullhorn) == []


@pytest.mark.parametrize("lost", ["*", "*:receipt:*"])
async def test_a_url_whose_use_may_be_forgotten_overwrites_nothing(
    start, redis_server, fourhse, lost
):
    api = await start("4hse", redis_url=redis_server.url)
    url = await make_url(api, "4hse", name=NAME, on_conflict="replace")
    harmless, path = await make_url(api, "4hse", name="other.pdf"), await begin(api, at=url)
    first = ok(await send(api, url), 201)
    assert ok(await send(api, url), 201) == first
    redis_server.client.delete(*redis_server.client.keys(lost))
    problem(await until_status(409, lambda: send(api, url, OTHER_DATA)), 409, "already_exists")
    problem(await create(api, at=url), 409, "already_exists")
    problem(await patch(api, path, 0, OTHER_DATA), 409, "already_exists")
    assert stored(fourhse) == [DATA]
    ok(await send(api, harmless), 201)


async def test_urls_and_records_pass_between_this_release_and_the_last(
    start, start_processes, previous_source, features, redis_server, fourhse
):
    shared = features | {"redis_url": redis_server.url, "public_url": "https://g.test"}
    new = await start("4hse", **shared)
    [process] = await start_processes(
        connections={"4hse": fourhse}, source=previous_source, **shared
    )
    for number, (one, other) in enumerate([(process.client, new), (new, process.client)]):
        key, name = {"Idempotency-Key": f"url {number}"}, f"{number}.pdf"
        terms = {"name": name, "on_conflict": "replace"}
        made, again = [ok(await ask_for_url(api, "4hse", key, **terms)) for api in (one, other)]
        assert made["id"] == again["id"]
        url = httpx.URL(again["url"]).path
        fourhse.inject(Fault(reset=True, when="after_applying"), on="upload")
        problem(await send(one, url), 502, "outcome_unknown")
        first = ok(await send(other, httpx.URL(made["url"]).path), 201)
        assert ok(await send(one, url), 201) == first
        problem(await send(one, url, OTHER_DATA), 409, "already_exists")

        key = {"Idempotency-Key": f"tus {number}"}
        path = await begin(one, vendor="4hse", headers=key, body=DATA[:HALF], filename=f"t{name}")
        assert await begin(other, vendor="4hse", headers=key, filename=f"t{name}") == path
        attachment_id = finished(await patch(other, path, HALF, DATA[HALF:]))
        assert finished(await patch(one, path, HALF, DATA[HALF:])) == attachment_id

        key = {"Idempotency-Key": f"upload {number}"}
        arguments = ("4hse", PARENTS["4hse"], f"k{name}", DATA, key)
        fourhse.inject(Fault(reset=True, when="after_applying"), on="upload")
        for api in (one, process.client):
            problem(await api.upload(*arguments), 502, "outcome_unknown")
        if one is new:  # the earlier release does not record what it sent
            assert ok(await new.upload(*arguments), 201) == ok(await other.upload(*arguments), 201)
        else:
            problem(await new.upload(*arguments), 502, "outcome_unknown")
    assert fourhse.count("upload") == 6
