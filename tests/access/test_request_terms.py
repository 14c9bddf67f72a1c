"""How `If-Match`, `created_after` and `allow_public` are read."""

import pytest

from adapters.errors import InvalidRequest
from gateway.http.timestamps import parse_timestamp
from tests.support.client import ok, path_of, problem
from tests.support.steps import upload


async def test_if_match_takes_a_list_of_strong_tags(start_one, bullhorn):
    api = await start_one("bullhorn")
    path = path_of(ok(await upload(api), 201))
    etag = (await api.get(path)).headers["etag"]

    def patch(*lines):
        headers = [("If-Match", line) for line in lines]
        return api.patch(path, json={"name": "new.pdf"}, headers=headers)

    for lines in (["*"], [etag], [f'"a,b" , {etag}'], [etag, '"other"']):
        ok(await patch(*lines))
    for tag in ('"other"', f"W/{etag}", '"*"'):
        problem(await patch(tag), 412, "precondition_failed")
    bullhorn.calls.clear()
    for malformed in ("", etag.strip('"'), etag[:-1], f"*, {etag}", f"{etag} x"):
        assert "If-Match" in problem(await patch(malformed), 400, "invalid_request")["detail"]
    elsewhere = await api.upload("bullhorn", "Candidate/123", "a.pdf", b"a", {"If-Match": "*"})
    assert "If-Match" in problem(elsewhere, 400, "invalid_request")["detail"]
    assert bullhorn.count() == 0


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2026-01-05T09:30:00Z", "2026-01-05T09:30:00.000Z"),
        ("2026-01-05t09:30:00.123456789z", "2026-01-05T09:30:00.123Z"),
        ("2026-01-05 00:30:00+01:00", "2026-01-04T23:30:00.000Z"),
        ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59.999Z"),
    ],
)
def test_a_time_is_read_into_utc(text, meant):
    assert parse_timestamp("since", text) == meant


@pytest.mark.parametrize(
    "text",
    [
        "2026-01-05",
        "2026-01-05T09:30:00",
        "2026-02-30T09:30:00Z",
        "0001-01-01T00:00:00+01:00",
        "17",
    ],
)
def test_an_invalid_time_is_refused(text):
    with pytest.raises(InvalidRequest, match="`since` must be an RFC 3339 time with an offset"):
        parse_timestamp("since", text)


async def test_a_plus_that_arrived_as_a_space_is_explained(start_one):
    api = await start_one("bullhorn")
    query = "parent=Candidate/123&created_after=2026-01-05T09:30:00+01:00"
    reply = await api.get(f"/v1/connections/bullhorn/attachments?{query}")
    assert "%2B" in problem(reply, 400, "invalid_request")["detail"]


async def test_a_copy_that_the_last_release_made_is_replayed(
    start_processes, start_one, released_source, redis_server, bullhorn
):
    shared = {"redis_url": redis_server.url}
    [old] = await start_processes(1, {"bullhorn": bullhorn}, source=released_source, **shared)
    new = await start_one("bullhorn", **shared)
    path, once = path_of(ok(await upload(new), 201), "/copy"), {"Idempotency-Key": "k"}
    to = {"connection": "bullhorn", "parent": "JobOrder/123"}
    copy = ok(await old.client.post(path, json=to, headers=once), 201)
    for body in (to, to | {"allow_public": False}):
        assert ok(await new.post(path, json=body, headers=once), 201) == copy
    other = await new.post(path, json=to | {"allow_public": True}, headers=once)
    problem(other, 422, "idempotency_key_reused")
