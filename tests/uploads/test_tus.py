"""The tus protocol, for a client with an API key."""

import asyncio
import io
import time
from email.utils import parsedate_to_datetime

import pytest
from tusclient.client import TusClient

from gateway.sandbox import Fault
from gateway.sandbox.samples import sample_png
from tests.support.client import ok, problem
from tests.support.steps import OUTAGE, PARENTS, REFUSAL
from tests.uploads.support import (
    BYTES,
    DATA,
    HALF,
    KEY,
    NAME,
    OTHER_DATA,
    OTHER_KEY,
    TUS,
    begin,
    bytes_in,
    create,
    endpoint,
    files_in,
    finished,
    make_url,
    metadata,
    offset_of,
    patch,
    resume,
    stored,
)


@pytest.mark.parametrize("vendor", PARENTS)
async def test_tuspy_stores_a_file_in_parts(start, vendors, vendor, upload_dir):
    api, data = await start(vendor), sample_png(200, 200)
    before = len(vendors[vendor].files())
    client = TusClient(str(api.base_url.join(endpoint(vendor))), {"Authorization": f"Bearer {KEY}"})
    uploader = client.uploader(
        file_stream=io.BytesIO(data),
        chunk_size=len(data) // 3,
        metadata={"parent": PARENTS[vendor], "filename": "Résumé.png", "filetype": "image/png"},
    )
    await asyncio.to_thread(uploader.upload)
    attachment_id = finished(await api.head(uploader.url, headers=TUS), data, 200)
    file = ok(await api.get(f"/v1/connections/{vendor}/attachments/{attachment_id}"))
    assert vendor == "hh" or (file["name"], await api.content(file)) == ("Résumé.png", data)
    assert len(vendors[vendor].files()) == before + 1
    assert list((upload_dir / "v1/bytes").iterdir()) == []


async def test_the_replies_have_the_headers_of_the_protocol(start):
    api = await start(max_upload_size=200_000, public_url="https://tools.acme.test/files")
    offer = (await api.options(endpoint())).headers
    assert (offer["tus-version"], offer["tus-max-size"]) == ("1.0.0", "200000")
    assert offer["tus-extension"] == "creation,creation-with-upload,expiration,termination"
    created = await create(api, body=DATA[:10], description="Première", filetype="")
    path = created.headers["location"]
    assert path.startswith(f"/files{endpoint()}/")
    patched, head = await patch(api, path, 10, DATA[10:HALF]), await api.head(path, headers=TUS)
    for reply, status, offset in ((created, 201, 10), (patched, 204, HALF), (head, 200, HALF)):
        ok(reply, status)
        assert reply.headers["tus-resumable"] == "1.0.0"
        assert reply.headers["upload-offset"] == str(offset)
        assert "attachment-id" not in reply.headers
        expires = parsedate_to_datetime(reply.headers["upload-expires"]).timestamp()
        assert expires == pytest.approx(time.time() + 86400, abs=120)
    assert head.headers["cache-control"] == "no-store"
    assert head.headers["upload-length"] == str(len(DATA))
    assert head.headers["upload-metadata"] == created.request.headers["upload-metadata"]


async def test_the_last_request_can_be_repeated_on_any_replica(pair, bullhorn, upload_dir):
    path = await begin(pair[0], body=DATA[:HALF], description="Première", external_id="7")
    first = finished(await patch(pair[0], path, HALF, DATA[HALF:]))
    assert bytes_in(upload_dir) < 1000
    repeats = [patch(api, path, at, DATA[at:]) for api in pair for at in (HALF, len(DATA))]
    assert {finished(reply) for reply in await asyncio.gather(*repeats)} == {first}
    assert stored(bullhorn) == [DATA]
    file = ok(await pair[1].get(f"/v1/connections/bullhorn/attachments/{first}"))
    assert (file["description"], file["external_id"]) == ("Première", "7")


@pytest.mark.parametrize("data", [DATA, b""], ids=["whole", "empty"])
async def test_a_creation_can_be_the_whole_upload_and_its_key_makes_it_repeatable(
    start, vendors, data
):
    api, key = await start("4hse"), {"Idempotency-Key": "once"}
    replies = [await create(api, len(data), "4hse", body=data or None, headers=key) for _ in "12"]
    assert len({(finished(each, data, 201), each.headers["location"]) for each in replies}) == 1
    assert stored(vendors["4hse"]) == [data]
    problem(await create(api, 5, "4hse", headers=key), 422, "idempotency_key_reused")


async def test_a_client_that_starts_from_zero_with_its_key_stores_one_file(api, bullhorn):
    key = {"Idempotency-Key": "once"}
    path = await begin(api, headers=key)
    attachment_id = finished(await patch(api, path, 0, DATA, key))
    assert await begin(api, headers=key) == path
    problem(await patch(api, path, 0, DATA[:HALF], key), 409, "offset_mismatch")
    assert finished(await api.head(path, headers=TUS | key), status=200) == attachment_id
    assert stored(bullhorn) == [DATA]


async def test_what_can_be_refused_is_refused_at_creation(start, upload_dir):
    api = await start(max_upload_size=200_000)
    cases = [
        (400, "Upload-Length", {"headers": {"Upload-Length": "-1"}}),
        (400, "Upload-Defer-Length", {"headers": {"Upload-Defer-Length": "1"}}),
        (400, "base64", {"headers": {"Upload-Metadata": "parent !!"}}),
        (400, "twice", {"headers": {"Upload-Metadata": "name YQ==,name Yg=="}}),
        (400, "`parent`", {"headers": {"Upload-Metadata": metadata(filename=NAME)}}),
        (400, "`name`", {"filename": ""}),
        (400, "`name`", {"filename": "../a.pdf"}),
        (400, "Did you mean `description`", {"descripton": "a"}),
        (400, "`on_conflict`", {"on_conflict": "merge"}),
        (404, "", {"parent": "Candidate/999999"}),
        (412, "Tus-Resumable", {"headers": {"Tus-Resumable": "0.2.2"}}),
        (413, "200000", {"length": 200_001}),
        (413, "past", {"length": 3, "body": b"1234"}),
        (415, "Content-Type", {"body": b"1", "headers": {"Content-Type": "text/plain"}}),
        (401, "key", {"headers": {"Authorization": "Bearer wrong"}}),
    ]
    for status, cause, options in cases:
        reply = await create(api, **options)
        assert cause in ok(reply, status)["detail"], options
        assert reply.headers["tus-resumable"] == "1.0.0"
        assert ("tus-version" in reply.headers) == (status == 412)
    assert files_in(upload_dir) == []


async def test_the_vendors_limits_and_names_count_at_creation(start):
    hh, fourhse = await start("hh"), await start("4hse")
    problem(await create(hh, 10, "hh", filetype="application/pdf"), 415, "unsupported_media_type")
    problem(await create(hh, 1 << 30, "hh"), 413, "too_large")
    await fourhse.add("4hse", PARENTS["4hse"], NAME, b"first")
    problem(await create(fourhse, vendor="4hse"), 409, "already_exists")
    await begin(fourhse, vendor="4hse", on_conflict="rename")


async def test_a_file_that_the_scanner_would_not_take_is_refused_at_creation(start, tmp_path):
    api = await start(clamd=str(tmp_path / "clamd.sock"), clamd_max_size=1000)
    problem(await create(api, 1001), 413, "too_large")


async def test_an_upload_can_begin_while_the_vendor_is_down(api, bullhorn):
    ok(await api.page("bullhorn", "Candidate/123"))
    bullhorn.inject(OUTAGE, times=None)
    await begin(api)


async def test_a_wrong_patch_changes_nothing(api, bullhorn):
    path = await begin(api, body=DATA[:HALF])
    rest = DATA[HALF:]
    for offset in (0, HALF - 1, HALF + 1, len(DATA) + 1):
        problem(await patch(api, path, offset, b"x"), 409, "offset_mismatch")
    problem(await patch(api, path, "half", rest), 400, "invalid_request")
    problem(await patch(api, path, HALF, rest + b"x"), 413, "too_large")
    problem(
        await patch(api, path, HALF, rest, {"Content-Type": "a/b"}), 415, "unsupported_media_type"
    )
    problem(
        await patch(api, path, HALF, rest, {"Upload-Checksum": "sha1 a"}), 400, "invalid_request"
    )
    assert await offset_of(api, path) == HALF

    async def in_chunks(*chunks):
        for chunk in chunks:
            yield chunk

    problem(await patch(api, path, HALF, in_chunks(rest, b"x")), 413, "too_large")
    assert stored(bullhorn) == []
    offset = await offset_of(api, path)
    finished(await patch(api, path, offset, in_chunks(DATA[offset:])))
    assert stored(bullhorn) == [DATA]


async def test_a_post_can_stand_for_the_other_methods(api, bullhorn, upload_dir):
    path = await begin(api)
    headers = BYTES | {"Upload-Offset": "0", "X-HTTP-Method-Override": "PATCH"}
    finished(await api.post(path, content=DATA, headers=headers))
    problem(await api.post(path, headers=TUS), 400, "invalid_request")
    ok(await api.post(path, headers=TUS | {"X-HTTP-Method-Override": "DELETE"}), 204)
    assert (stored(bullhorn), files_in(upload_dir)) == ([DATA], [])


async def test_the_override_counts_in_place_of_any_method(api, bullhorn):
    def request(method, path, override, headers=TUS, **options):
        headers = headers | {"X-HTTP-Method-Override": override}
        return api.request(method, path, headers=headers, **options)

    creation = TUS | {"Upload-Length": str(len(DATA)), "Upload-Metadata": metadata(name=NAME)}
    url = await make_url(api)
    for method in ("GET", "PUT", "PATCH", "DELETE"):
        path = (await request(method, url, "POST", creation)).headers["location"]
        assert (await request(method, path, "HEAD")).headers["upload-offset"] == "0"
        assert "tus-version" in (await request(method, endpoint(), "OPTIONS")).headers
        finished(await request(method, path, "PATCH", BYTES | {"Upload-Offset": "0"}, content=DATA))
        ok(await request(method, path, "DELETE"), 204)
        ok(await api.head(path, headers=TUS), 404)
    problem(await request("POST", url, "DELETE", creation), 405, "method_not_allowed")
    assert stored(bullhorn) == [DATA]


async def test_uppys_own_metadata_is_taken(api):
    uppy = {"name": "a.csv", "filename": "a.csv", "type": "text/x-csv", "relativePath": "null"}
    attachment_id = finished(await create(api, 3, body=b"a,b", **uppy), b"a,b", 201)
    file = ok(await api.get(f"/v1/connections/bullhorn/attachments/{attachment_id}"))
    assert (file["name"], file["content_type"]) == ("a.csv", "text/x-csv")


async def test_throttling_has_a_status_that_tus_clients_retry(start, bullhorn):
    api = await start()
    for path in (await begin(api), await begin(api, at=await make_url(api))):
        bullhorn.inject(Fault(status=429, headers={"Retry-After": "60"}), on="upload")
        reply = await patch(api, path, 0, DATA)
        problem(reply, 503, "unavailable")
        assert reply.headers["retry-after"] == "60"
    slow = await start(clients={"portal": {"key": KEY, "rate_limit": 0.01}})
    await begin(slow)
    problem(await create(slow), 503, "unavailable")


@pytest.mark.parametrize("first", [HALF, len(DATA)], ids=["half", "whole"])
@pytest.mark.parametrize("state", ["as created", "vendor failed", "stored"])
async def test_a_key_never_joins_the_bytes_of_two_files(api, bullhorn, first, state):
    key, other = {"Idempotency-Key": "k"}, b"B" * len(DATA)
    if state == "vendor failed":
        bullhorn.inject(REFUSAL, on="upload")
    path = await begin(api, headers=key, body=DATA[:first])
    if state != "as created" and first == HALF:
        await resume(api, path)
    for body in (other, other[:first], other[:5]):
        problem(await create(api, headers=key, body=body), 422, "idempotency_key_reused")
    problem(await patch(api, path, 0, other), 422, "idempotency_key_reused")
    if state != "as created":
        problem(await create(api, headers=key, body=OTHER_DATA), 422, "idempotency_key_reused")
    for body in (DATA[:first], DATA):
        assert await begin(api, headers=key, body=body) == path
    finished(await resume(api, path))
    assert stored(bullhorn) == [DATA]


async def test_an_upload_that_is_ended_is_gone(api, upload_dir):
    path = await begin(api, body=DATA[:HALF])
    ok(await api.delete(path, headers=TUS), 204)
    assert files_in(upload_dir) == []
    problem(await patch(api, path, HALF, DATA[HALF:]), 404, "not_found")


async def is_hidden(api, path, headers):
    replies = [
        await api.head(path, headers=TUS | headers),
        await patch(api, path, 0, b"x", headers),
        await api.delete(path, headers=TUS | headers),
    ]
    return [reply.status_code for reply in replies] == [404] * 3


async def test_only_its_creator_can_reach_an_upload(start_gateway, bullhorn, features):
    api = await start_gateway({"bullhorn": bullhorn, "twin": bullhorn}, **features)
    path = await begin(api)
    assert await is_hidden(api, path, {"Authorization": f"Bearer {OTHER_KEY}"})
    assert await is_hidden(api, path.replace("bullhorn", "twin"), {})
    assert await is_hidden(api, f"{endpoint()}/lock", {})
    assert await offset_of(api, path) == 0


async def test_parents_bind_an_upload_at_its_creation_and_later(api, start):
    path = await begin(api)
    confined = await start(
        clients={"portal": {"key": KEY, "parents": {"bullhorn": ["JobOrder/*"]}}}
    )
    problem(await create(confined), 403, "forbidden")
    assert await is_hidden(confined, path, {})


async def test_a_vendor_token_owns_its_upload_and_is_not_kept(
    start_gateway, hh, features, upload_dir
):
    table = hh.connection_settings() | {"auth": "caller"}
    del table["access_token"], table["refresh_token"]
    api, token = await start_gateway({"hh": table}, **features), hh.add_applicant()
    path = await begin(api, vendor="hh", headers={"X-Vendor-Token": token})
    assert await is_hidden(api, path, {"X-Vendor-Token": "another"})
    ok(await api.head(path, headers=TUS | {"X-Vendor-Token": token}))
    assert not any(token.encode() in file.read_bytes() for file in files_in(upload_dir))


async def test_a_head_that_fails_for_now_does_not_make_the_client_start_again(start):
    api = await start(clients={"portal": {"key": KEY, "rate_limit": 1}})
    path = await begin(api)
    replies = await asyncio.gather(*(api.head(path, headers=TUS) for _ in range(10)))
    assert {reply.status_code for reply in replies} - {200} == {423}


async def test_without_a_directory_the_setting_is_named(start):
    api = await start(upload_dir=None)
    assert "`upload_dir`" in problem(await create(api), 422, "unsupported_operation")["detail"]
