"""An upload URL takes one file from a sender who has no API key."""

import asyncio

import httpx
import pytest
import redis

from gateway.sandbox import Fault
from gateway.sandbox.samples import sample_png
from gateway.transfer.content import MAX_REPLAYABLE_SIZE
from tests.support.client import ok, problem
from tests.support.steps import PARENTS, REFUSAL, until_status
from tests.uploads.support import (
    DATA,
    HALF,
    KEY,
    NAME,
    OTHER_DATA,
    TUS,
    ask_for_url,
    begin,
    create,
    endpoint,
    files_in,
    finished,
    make_url,
    patch,
    resume,
    send,
    stored,
)


def fetch(api, reply, vendor="bullhorn"):
    return api.get(f"/v1/connections/{vendor}/attachments/{reply['id']}")


@pytest.mark.parametrize("vendor", PARENTS)
async def test_a_url_takes_one_file_and_remembers_it_across_a_restart(
    start, keyless, vendors, store, vendor
):
    api, data = await start(vendor, **store), sample_png()
    url, before = await make_url(api, vendor), len(vendors[vendor].files())
    reply = await send(await keyless(api), url, data, "me.png")
    first = ok(reply, 201)
    assert (list(first), first["size"]) == (["id", "name", "size", "content_type"], len(data))
    assert "location" not in reply.headers
    assert ok(await fetch(api, first, vendor))["parent"] == PARENTS[vendor]
    sender = await keyless(await start(vendor, **store))
    assert ok(await sender.post(url, params={"name": "me.png"}, content=data), 201) == first
    for other in (data + b"longer", data[:-1] + b"\0"):
        problem(await send(sender, url, other, "me.png"), 409, "already_exists")
    assert len(vendors[vendor].files()) == before + 1


async def test_a_used_url_is_remembered_for_its_whole_life(pair, redis_server):
    ok(await send(pair[0], await make_url(pair[0], expires_in=7 * 86400)), 201)
    with redis.Redis.from_url(redis_server.url) as client:
        [key] = client.keys("*:receipt:*")
        assert client.ttl(key) > 7 * 86400


async def test_of_racing_senders_one_file_is_stored(pair, bullhorn):
    url = await make_url(pair[0])
    sent = [(api, data) for api in pair * 2 for data in (DATA, OTHER_DATA)]
    replies = await asyncio.gather(*(send(api, url, data) for api, data in sent))
    [winner] = stored(bullhorn)
    assert [each.status_code for each in replies] == [201 if d == winner else 409 for _, d in sent]
    assert len({reply.content for reply in replies if reply.is_success}) == 1


async def test_the_sender_chooses_only_the_bytes_and_an_open_name(api, sender):
    wishes = {"parent": "Candidate/1", "description": "mine", "name": "mine.pdf", "submit": "Go"}
    for fixed, name in ((None, "mine.pdf"), ("cv.pdf", "cv.pdf")):
        url = await make_url(api, name=fixed, description="From the page", category="Resume")
        files = {"file": ("a.html", DATA, "text/html")}
        reply = ok(await sender.post(url, params=wishes, data=wishes, files=files), 201)
        file = ok(await fetch(api, reply))
        expected = {"name": name, "parent": "Candidate/123", "description": "From the page"}
        assert (expected | {"content_type": "application/pdf"}).items() <= file.items()


async def test_a_failed_try_does_not_use_the_url_up(api, sender, bullhorn):
    url = await make_url(api, max_size=len(DATA), content_types=["image/*", "application/pdf"])
    problem(await send(sender, url, DATA + b"x"), 413, "too_large")
    problem(await sender.post(url + "?name=a.pdf", content=DATA + b"x"), 413, "too_large")
    for name in ("cv.pdf", "cv.png"):
        files = {"file": (name, b"<html><script></script>", "application/pdf")}
        problem(await sender.post(url, files=files), 415, "unsupported_media_type")
    problem(await sender.post(url, content=DATA), 400, "invalid_request")
    for fault in (
        REFUSAL,
        Fault(status=400, when="after_body"),
        Fault(status=500, when="after_body"),
    ):
        bullhorn.inject(fault, on="upload")
        assert (await send(sender, url, OTHER_DATA)).is_error
    ok(await send(sender, url), 201)
    assert stored(bullhorn) == [DATA]


async def test_a_file_whose_reply_was_lost_still_uses_the_url_up(api, sender, bullhorn):
    url = await make_url(api)
    bullhorn.inject(Fault(reset=True, when="after_applying"), on="upload")
    problem(await send(sender, url), 502, "outcome_unknown")
    problem(await send(sender, url, OTHER_DATA, "other.pdf"), 409, "already_exists")
    assert ok(await send(sender, url), 201)["name"] == NAME
    assert (stored(bullhorn), stored(bullhorn, "other.pdf")) == ([DATA], [])


@pytest.mark.parametrize("vendor", PARENTS)
async def test_a_failure_shows_nothing_of_the_vendor(start, keyless, vendors, vendor):
    api, data = await start(vendor), sample_png()
    sender, url = await keyless(api), await make_url(api, vendor)
    for status in (400, 403, 404, 409, 413, 500):
        fault = Fault(status=status, body={"message": "secret", "errorMessage": "secret"})
        vendors[vendor].inject(fault, on="upload", times=None)
        for reply in (
            await send(sender, url, data, "me.png"),
            await create(sender, 0, at=url, filename="me.png"),
        ):
            assert (reply.is_error, reply.headers["access-control-allow-origin"]) == (True, "*")
            detail = reply.json()["detail"].lower()
            assert "vendor" not in reply.json()
            for word in ("secret", vendor, PARENTS[vendor].lower(), "127.0.0.1", "portal"):
                assert word not in detail
        vendors[vendor].clear_faults()


async def test_a_url_reads_nothing(api, sender):
    url = await make_url(api)
    ok(await send(sender, url), 201)
    problem(await sender.get(url), 405, "method_not_allowed")
    problem(await sender.get(url.replace("/upload/", "/shared/")), 403, "forbidden")


async def test_a_url_ends_with_its_time_its_revocation_and_its_clients_rights(api, sender, start):
    made = ok(await ask_for_url(api))
    url = httpx.URL(made["url"]).path
    path = await begin(sender, at=url)
    for changed in (
        {"key": "a-new-key-of-portal"},
        {"key": KEY, "actions": ["read"]},
        {"key": KEY, "parents": {"bullhorn": ["JobOrder/*"]}},
    ):
        reply = await send(await start(clients={"portal": changed}), url)
        assert "portal" not in problem(reply, 403, "forbidden")["detail"]
    ok(await api.delete(f"/v1/connections/bullhorn/shares/{made['id']}"), 204)
    problem(await send(sender, url), 403, "forbidden")
    problem(await patch(sender, path, 0, DATA), 403, "forbidden")
    brief = await make_url(api, expires_in=1)
    await until_status(403, lambda: sender.post(brief))


async def test_bad_terms_are_refused_with_their_cause(api, start):
    for cause, terms in (
        ("`parent`", {"parent": ""}),
        ("`name`", {"name": "a/b"}),
        ("`name`", {"name": ""}),
        ("`max_size`", {"max_size": 0}),
        ("`content_types`", {"content_types": []}),
        ("`content_types`", {"content_types": ["pdf"]}),
        ("`expires_in`", {"expires_in": 8 * 86400}),
        ("`wait`", {"wait": 1}),
        ("`description`", {"description": "long " * 2000}),
    ):
        assert cause in problem(await ask_for_url(api, **terms), 400, "invalid_request")["detail"]
    reply = await ask_for_url(await start(signing_key=None))
    assert "`signing_key`" in problem(reply, 422, "unsupported_operation")["detail"]


async def test_an_idempotency_key_gives_the_same_url(api):
    first, again = [ok(await ask_for_url(api, headers={"Idempotency-Key": "k"})) for _ in "12"]
    assert first == again


async def test_tus_and_a_form_share_the_urls_one_file(api, sender, bullhorn):
    url = await make_url(api)
    first = await begin(sender, at=url, body=DATA[:HALF], parent="Candidate/1", relativePath="null")
    second = await begin(sender, at=url)
    bullhorn.inject(REFUSAL, on="upload")
    assert (await resume(sender, first)).is_error
    attachment_id = finished(await resume(sender, first))
    assert ok(await fetch(api, {"id": attachment_id}))["parent"] == "Candidate/123"
    problem(await patch(sender, second, 0, OTHER_DATA), 409, "already_exists")
    problem(await create(sender, 5, at=url), 409, "already_exists")
    assert finished(await create(sender, at=url, body=DATA), status=201) == attachment_id
    assert ok(await send(sender, url), 201)["id"] == attachment_id
    assert stored(bullhorn) == [DATA]


async def test_tus_is_held_to_the_urls_terms(api, sender, upload_dir):
    url = await make_url(api, max_size=len(DATA), content_types=["image/png"])
    problem(await create(sender, len(DATA) + 1, at=url), 413, "too_large")
    path = await begin(sender, at=url, filename="a.png", filetype="image/png")
    problem(await patch(sender, path, 0, DATA), 415, "unsupported_media_type")
    assert files_in(upload_dir) == []


async def test_only_its_url_can_reach_an_upload(api, sender):
    url, other = await make_url(api), await make_url(api)
    of_url, keyed = await begin(sender, at=url), await begin(api)
    ok(await sender.head(of_url.replace(url, other), headers=TUS), 404)
    ok(await api.head(of_url.replace(url, endpoint()), headers=TUS), 404)
    ok(await sender.head(keyed.replace(endpoint(), url), headers=TUS), 404)


async def test_a_head_at_a_url_is_put_off_while_redis_is_down(start, redis_server):
    api = await start(redis_url=redis_server.url)
    path = await begin(api, at=await make_url(api))
    redis_server.kill()
    ok(await api.head(path, headers=TUS), 423)


async def test_a_file_too_large_to_keep_streams_once(api, sender, bullhorn):
    bullhorn.switches.max_size = 2 * MAX_REPLAYABLE_SIZE
    url, data = await make_url(api, name=NAME), DATA + bytes(MAX_REPLAYABLE_SIZE)
    first = ok(await sender.post(url, content=data), 201)
    assert finished(await create(sender, len(data), at=url, body=data), data, 201) == first["id"]
    problem(await sender.post(url, content=data[:-1] + b"x"), 409, "already_exists")
    assert [content == data for content in stored(bullhorn)] == [True]


async def test_old_records_leave_the_state_directory(api, sender, tmp_path):
    old = tmp_path / "state" / "receipt.10000.0123"
    old.parent.mkdir(exist_ok=True)
    old.touch()
    ok(await send(sender, await make_url(api)), 201)
    assert not old.exists()


async def test_a_repeat_through_tus_leaves_no_bytes_and_few_records(start, upload_dir):
    api = await start(max_upload_dir_size=4 * len(DATA))
    url = await make_url(api)
    for _ in range(12):
        finished(await create(api, at=url, body=DATA), status=201)
    assert not any(DATA[:HALF] in path.read_bytes() for path in files_in(upload_dir))
    assert len(list(upload_dir.glob("*/records/*"))) == 1 + 8
    await begin(api)  # the client's quota is free again


async def test_a_malformed_media_type_is_ignored_like_any_other(api, sender):
    raw = {"params": {"name": NAME}, "content": DATA, "headers": {"Content-Type": "pdf"}}
    for options in (raw, {"files": {"file": (NAME, DATA, "pdf")}}):
        reply = await sender.post(await make_url(api), **options)
        assert ok(reply, 201)["content_type"] == "application/pdf"


@pytest.mark.parametrize("status", [401, 403])
async def test_the_sender_does_not_learn_that_the_account_is_refused(api, sender, bullhorn, status):
    url = await make_url(api)
    bullhorn.inject(Fault(status=status), on="upload", times=None)
    assert not problem(await send(sender, url), 502, "vendor_error")["retryable"]


async def test_the_sender_learns_neither_the_budget_nor_the_root(start):
    api = await start("4hse", {"monthly_calls": 1})
    url = await make_url(api, "4hse")
    await until_status(429, lambda: api.page("4hse", "/", {"Cache-Control": "no-cache"}))
    problem(await send(api, url), 429, "rate_limited")
    reply = await send(await start("4hse", {"root": "/elsewhere/"}), url)
    assert "elsewhere" not in problem(reply, 403, "forbidden")["detail"]


async def test_a_request_without_its_file_does_not_use_the_url_up(api, sender, bullhorn):
    url = await make_url(api, name=NAME)
    assert "No file" in problem(await sender.post(url), 400, "invalid_request")["detail"]
    reply = await sender.post(url, data={"file": NAME}, headers={"Sec-Fetch-Mode": "navigate"})
    assert "enctype" in problem(reply, 400, "invalid_request")["detail"]
    ok(await send(sender, url), 201)
    assert stored(bullhorn) == [DATA]
