"""`Idempotency-Key` on every POST. A replica killed mid-write is in `test_replicas`."""

import asyncio

import pytest

from adapters.ids import Ref
from gateway.sandbox import Fault
from gateway.sandbox.samples import sample_png
from tests.support.client import Client, ok, problem
from tests.support.relay import Relay
from tests.support.steps import (
    PARENTS,
    copies_of,
    held_back,
    until_status,
    upload,
)
from tests.support.waiting import eventually

FOLDER = PARENTS["4hse"]
BASE = "/v1/connections/4hse"
SAMPLE = f"{BASE}/attachments/{Ref(FOLDER, 'fire-safety-certificate.pdf').id}"
SHARING = {
    "signing_key": "a signing key of more than 32 characters",
    "public_url": "https://g.test",
}
RENAME = {"parent": FOLDER, "on_conflict": "rename"}

# Each POST takes a number, and a different number gives a different request.
POSTS = {
    "raw upload": lambda n: {
        "url": f"{BASE}/attachments",
        "params": RENAME | {"name": f"{n}.pdf"},
        "content": b"%PDF",
    },
    "form upload": lambda n: {
        "url": f"{BASE}/attachments",
        "data": RENAME,
        "files": {"file": ("form.pdf", b"%%PDF %d" % n)},
    },
    "folder": lambda n: {"url": f"{BASE}/folders", "json": {"parent": FOLDER, "name": f"f{n}"}},
    "copy": lambda n: {
        "url": f"{SAMPLE}/copy",
        "json": RENAME | {"connection": "4hse", "name": f"copy {n}.pdf"},
    },
    "share": lambda n: {"url": f"{SAMPLE}/share", "json": {"expires_in": 60 * n}},
}
WRITES = ["raw upload", "form upload", "folder", "copy"]


async def post(api, kind, number=1, key=None):
    return await api.post(**POSTS[kind](number), headers={"Idempotency-Key": key or kind})


@pytest.fixture
async def replicas(start_one, store):
    """Two gateways on Redis, or the same gateway twice with the in-process store."""
    first = await start_one("4hse", **store, **SHARING)
    return first, await start_one("4hse", **store, **SHARING) if store else first


async def test_a_repeat_gets_the_first_result_and_another_request_is_refused(replicas, vendors):
    for kind in POSTS:
        first = await post(replicas[0], kind)
        ok(first, 200 if kind == "share" else 201)
        assert "idempotent-replayed" not in first.headers
        vendors["4hse"].calls.clear()
        for api in replicas:
            again = await post(api, kind)
            assert (again.status_code, again.content) == (first.status_code, first.content)
            assert again.headers.get("location") == first.headers.get("location")
            assert again.headers["idempotent-replayed"] == "true"
        problem(await post(replicas[1], kind, 2), 422, "idempotency_key_reused")
        other_route = "folder" if kind == "share" else "share"
        problem(await post(replicas[1], other_route, key=kind), 422, "idempotency_key_reused")
        assert vendors["4hse"].count() == 0


async def test_a_repeat_during_the_first_request_gets_in_progress(replicas, vendors):
    for kind in POSTS:
        operation = "get" if kind == "share" else "upload"
        ok(await post(replicas[0], "folder", kind, key=f"empties the cache for {kind}"), 201)
        async with held_back(vendors["4hse"], operation, post(replicas[0], kind)) as first:
            refusal = await post(replicas[1], kind)
            assert problem(refusal, 409, "in_progress")["retryable"]
            assert refusal.headers["retry-after"]
        assert (await first).is_success
        assert (await post(replicas[1], kind)).content == (await first).content


async def test_a_repeat_after_a_lost_reply_gets_the_result_and_writes_nothing(replicas, vendors):
    for kind in WRITES:
        vendors["4hse"].inject(Fault(reset=True, when="after_applying"), on="upload")
        vendors["4hse"].calls.clear()
        problem(await post(replicas[0], kind), 502, "outcome_unknown")
        problem(await post(replicas[1], kind, 2), 422, "idempotency_key_reused")
        first, again = [await post(api, kind) for api in reversed(replicas)]
        assert ok(first, 201) == ok(again, 201)
        assert first.headers["idempotent-replayed"] == "true"
        assert ("dropped_fields" in first.json()) == (kind == "copy")
        ok(await replicas[0].get(first.headers["location"]))
        assert vendors["4hse"].count("upload") == 1


async def test_a_refused_write_leaves_its_key_free(replicas, vendors):
    for kind in WRITES:
        vendors["4hse"].inject(Fault(status=403, when="after_body"), on="upload")
        problem(await post(replicas[0], kind), 403, "vendor_forbidden")
        second = await post(replicas[1], kind)
        ok(second, 201)
        assert "idempotent-replayed" not in second.headers


async def test_concurrent_requests_with_one_key_store_one_file_and_the_record_lasts_a_day(
    start_pair, redis_server, bullhorn
):
    replicas = await start_pair("bullhorn")
    replies = await asyncio.gather(*(upload(api, key="k") for api in replicas * 15))
    assert len({reply.content for reply in replies if reply.status_code != 409}) == 1
    assert copies_of(bullhorn) == 1
    [record] = redis_server.client.keys("*:idempotency:*")
    assert 24 * 3600 - 120 < redis_server.client.ttl(record) <= 24 * 3600


async def test_a_key_belongs_to_its_caller_and_to_its_vendor_token(start_gateway, vendors, hh):
    keys = ["first-caller-0123456789abcdef", "second-caller-0123456789abcdef"]
    connection = {"vendor": "hh", "auth": "caller", "base_url": hh.url, "rate_limit": 0}
    connection["user_agent"] = hh.connection_settings()["user_agent"]
    clients = {f"app{number}": {"key": key} for number, key in enumerate(keys)}
    gateway = await start_gateway({"hh": connection}, clients=clients)
    tokens, ids = [hh.add_applicant(), hh.add_applicant()], []
    for key, token in [(key, token) for key in keys for token in tokens] * 2:
        headers = {"X-Vendor-Token": token, "Idempotency-Key": "k"}
        async with Client(gateway.base_url, key, headers) as api:
            ids.append((await api.add("hh", "photo", "a.png", sample_png(4, 4)))["id"])
    assert ids[:4] == ids[4:]
    assert len(set(ids)) == hh.count("upload") == 4


async def test_nothing_is_written_while_the_key_cannot_be_recorded(
    start_one, redis_server, bullhorn
):
    api = await start_one("bullhorn", redis_url=redis_server.url)
    async with held_back(bullhorn, "login", upload(api, key="k")) as under_way:
        redis_server.kill()
    for reply in (await under_way, await upload(api, key="k")):
        assert "Idempotency-Key" in problem(reply, 503, "unavailable")["detail"]
    assert copies_of(bullhorn) == 0
    redis_server.start()
    await until_status(201, lambda: upload(api, key="k"))
    assert copies_of(bullhorn) == 1


@pytest.mark.parametrize("applied", [True, False])
async def test_an_outcome_that_missed_redis_is_recorded_when_redis_is_back(
    start_one, redis_server, bullhorn, applied
):
    other = await start_one("bullhorn", redis_url=redis_server.url)
    async with Relay(redis_server) as relay:
        api = await start_one("bullhorn", redis_url=relay.url)
        release = asyncio.Event()
        fault = Fault(status=None if applied else 403, when="after_body", hold=release)
        reached = bullhorn.inject(fault, on="upload").reached
        first = asyncio.ensure_future(upload(api, key="k"))
        await reached.wait()
        relay.cut()
        release.set()
        ok(await first, 201 if applied else 403)
        relay.restore()
        again = await until_status(201, lambda: upload(other, key="k"))
    assert ("idempotent-replayed" in again.headers, copies_of(bullhorn)) == (applied, 1)


async def test_a_lock_lost_during_a_slow_upload_does_not_double_the_file(
    start_pair, redis_server, bullhorn
):
    slow, quick = await start_pair("bullhorn")
    data, resume = b"%PDF" + bytes(5000), asyncio.Event()

    async def body():
        yield data[:4000]
        await resume.wait()
        yield data[4000:]

    headers = {"Idempotency-Key": "k", "Content-Length": str(len(data))}
    first = asyncio.ensure_future(
        slow.upload("bullhorn", PARENTS["bullhorn"], "new.pdf", body(), headers)
    )
    await eventually(lambda: bullhorn.count("upload"))

    async def overtake():
        redis_server.client.flushall()
        return await upload(quick, data=data, key="k")

    winner = await until_status(201, overtake)
    resume.set()
    problem(await first, 409, "in_progress")
    assert (await upload(slow, data=data, key="k")).content == winner.content
    assert copies_of(bullhorn) == 1


async def test_a_damaged_record_is_an_unknown_outcome(start_one, redis_server, bullhorn):
    api = await start_one("bullhorn", redis_url=redis_server.url)
    ok(await upload(api, key="k"), 201)
    [record] = redis_server.client.keys("*:idempotency:*")
    redis_server.client.set(record, b"\xc1")
    problem(await upload(api, key="k"), 502, "outcome_unknown")
    assert copies_of(bullhorn) == 1
