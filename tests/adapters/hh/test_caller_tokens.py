"""auth = "caller": one connection, many applicants, and nothing shared between them."""

import asyncio
from dataclasses import dataclass

import pytest

from gateway.sandbox import Fault
from gateway.sandbox.base.blobs import StoredFile
from gateway.sandbox.samples import sample_png
from tests.adapters.support import assert_out_of_reach
from tests.support.client import ok, path_of, problem


@dataclass
class Applicant:
    token: str
    image: StoredFile

    @property
    def headers(self):
        return {"X-Vendor-Token": self.token}


@pytest.fixture
def applicants(sim):
    tokens = [sim.add_applicant(), sim.add_applicant()]
    return [
        Applicant(token, sim.add_file("portfolio", "a.png", sample_png(8, 8, n), token=token))
        for n, token in enumerate(tokens)
    ]


@pytest.fixture
async def api(connect):
    gateway = {"cache": {"ttl": 600}, "signing_key": "k" * 32}
    return await connect(gateway, auth="caller", access_token=None, refresh_token=None)


async def own_image(api, applicant):
    [item] = await api.items("c", "portfolio", applicant.headers)
    assert item["vendor_id"] == applicant.image.vendor_id
    return item


async def test_a_warm_cache_shows_nothing_to_another_applicant(sim, api, applicants):
    anna, boris = applicants
    resume = sim.add_resume(portfolio=[anna.image], token=anna.token)
    item = await own_image(api, anna)
    assert await api.content(item, anna.headers) == anna.image.read()
    assert len(await api.items("c", None, anna.headers, linked_to=resume.id)) == 1

    await own_image(api, boris)
    await assert_out_of_reach(api, item, {"description": "mine"}, boris.headers)
    problem(await api.page("c", None, boris.headers, linked_to=resume.id), 404, "not_found")
    share = await api.post(path_of(item, "/share"), json={}, headers=boris.headers)
    problem(share, 404, "not_found")
    assert sim.count("image") == 1


async def test_each_applicant_has_their_own_cache_and_quota(sim, api, applicants):
    sim.add_file("portfolio", "b.png", b"", token=applicants[0].token)
    for _ in range(2):
        for applicant, used in zip(applicants, (2, 1), strict=True):
            path = "/v1/connections/c/limits?parent=portfolio"
            assert ok(await api.get(path, headers=applicant.headers))["quota"]["used"] == used
    assert sim.count("conditions") == 2


async def test_a_read_in_flight_is_not_shared(sim, api, applicants):
    release = asyncio.Event()
    slow = sim.inject(Fault(hold=release), on="list")
    first = asyncio.create_task(own_image(api, applicants[0]))
    await slow.reached.wait()
    second = await own_image(api, applicants[1])
    release.set()
    assert await first != second


async def test_an_idempotency_key_belongs_to_one_applicant(sim, api, applicants):
    for applicant in applicants * 2:
        headers = applicant.headers | {"Idempotency-Key": "same"}
        added = await api.add("c", "photo", None, sample_png(), headers)
        assert [file.vendor_id for file in sim.files("photo", applicant.token)] == [
            added["vendor_id"]
        ]


async def test_a_shared_url_serves_its_own_applicants_image_and_hides_the_token(api, applicants):
    for owner, other in (applicants, applicants[::-1]):
        path = path_of(await own_image(api, owner), "/share")
        headers = owner.headers | {"Idempotency-Key": "same"}
        url = ok(await api.post(path, json={}, headers=headers))["url"]
        assert owner.token not in url
        for headers in (None, other.headers):
            assert (await api.get(url, headers=headers)).content == owner.image.read()


async def test_a_missing_bad_or_expired_token_is_the_callers_to_fix(sim, api, applicants):
    assert (
        "X-Vendor-Token" in problem(await api.page("c", "photo"), 400, "invalid_request")["detail"]
    )
    assert sim.count() == 0

    async def detail(token):
        reply = await api.page("c", "photo", {"X-Vendor-Token": token})
        return problem(reply, 403, "vendor_forbidden")["detail"]

    sim.expire_tokens()
    assert "expired" in await detail(applicants[0].token)
    assert "not an applicant's" in await detail(sim.add_employer())
    for _ in range(5):  # none of which may pause the connection for the others
        assert "refuses the token" in await detail("unknown")
    applicants[0].token = sim.authorize_again(applicants[0].token)["access_token"]
    await own_image(api, applicants[0])
    assert sim.count("token") == 0
