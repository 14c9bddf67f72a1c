"""`auth = "caller"` on replicas that share a Redis: what one applicant leaves is no other's."""

import pytest

from gateway.sandbox.samples import sample_png
from tests.support.client import ok, path_of, problem
from tests.support.steps import OUTAGE, cache_status, first_miss, listing


@pytest.fixture
def start_replicas(start_gateway, redis_server, hh):
    connection = hh.connection_settings() | {"auth": "caller"}
    del connection["access_token"], connection["refresh_token"]

    async def start(**settings):
        settings |= {"redis_url": redis_server.url, "signing_key": "k" * 32}
        return [await start_gateway({"hh": connection}, **settings) for _ in range(2)]

    return start


@pytest.fixture
def applicants(hh):
    """The headers of one who has an image, and of one who has none."""
    owner, other = hh.add_applicant(), hh.add_applicant()
    hh.add_file("portfolio", "a.png", sample_png(4, 4), token=owner)
    return {"X-Vendor-Token": owner}, {"X-Vendor-Token": other}


async def test_entries_records_and_links_stay_with_their_applicant(
    start_replicas, applicants, redis_server
):
    (first, second), (owner, other) = await start_replicas(), applicants
    listed = await listing(first, "hh", owner)
    [image] = ok(listed)["items"]
    key = {"Idempotency-Key": "k"}
    url = ok(await first.post(path_of(image, "/share"), json={}, headers=owner | key))["url"]
    assert "hit" in cache_status(await listing(second, "hh", owner))
    assert "hit" in cache_status(await second.get(path_of(image), headers=owner))

    known = {"If-None-Match": listed.headers["etag"]}
    assert ok(await listing(second, "hh", other | known))["items"] == []
    problem(await second.get(path_of(image), headers=other), 404, "not_found")
    repeat = await second.post(path_of(image, "/share"), json={}, headers=other | key)
    problem(repeat, 404, "not_found")
    shared = await second.get(url.removeprefix(str(first.base_url)), headers=other)
    assert (shared.status_code, shared.content) == (200, sample_png(4, 4))

    keys = redis_server.client.keys("*")
    stored = b"".join(keys + [value or b"" for value in redis_server.client.mget(keys)])
    for secret in (owner["X-Vendor-Token"], other["X-Vendor-Token"], url.rpartition("/")[2]):
        assert secret.encode() not in stored


async def test_a_stale_entry_serves_only_its_applicant_and_only_while_the_token_holds(
    start_replicas, applicants, hh
):
    (first, second), (owner, other) = await start_replicas(cache={"ttl": 0.01}), applicants
    ok(await listing(first, "hh", owner))
    hh.inject(OUTAGE, on="list", times=2)
    assert cache_status(await first_miss(lambda: listing(second, "hh", owner)))["fwd"] == "stale"
    problem(await listing(second, "hh", other), 502, "vendor_error")

    hh.expire_tokens()
    problem(await listing(first, "hh", owner), 403, "vendor_forbidden")
    hh.inject(OUTAGE, on="list")
    problem(await listing(second, "hh", owner), 502, "vendor_error")
