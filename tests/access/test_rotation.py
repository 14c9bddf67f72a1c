"""Follows the key rotations of the security guide, with neighbouring steps side by side."""

from itertools import pairwise

import pytest

from tests.access.support import SIGNING_KEY, bearer, revoke, share, visit
from tests.support.client import ok, problem
from tests.support.steps import copies_of, upload

OLD, NEW = "old-key-" * 4, "new-key-" * 4


@pytest.fixture
def start(start_one, redis_server):
    async def start(key="app-key", signing_key=SIGNING_KEY, sent="app-key"):
        settings = {"clients": {"app": {"key": key}}, "signing_key": signing_key}
        api = await start_one("bullhorn", redis_url=redis_server.url, **settings)
        api.headers.update(bearer(sent))
        return api

    return start


async def test_a_clients_key_rotates_with_no_refusal_and_no_duplicate(start, bullhorn):
    before, both, after = [await start(keys, sent=OLD) for keys in (OLD, [NEW, OLD], NEW)]
    file = ok(await upload(before, key="k"), 201)
    of_old, to_revoke = await share(before, file), await share(both, file)
    assert ok(await upload(both, key="k"), 201) == file

    for api in (both, after):
        api.headers.update(bearer(NEW))
        assert ok(await upload(api, key="k"), 201) == file
    assert copies_of(bullhorn) == 1
    of_new = await share(both, file)
    ok(await revoke(both, to_revoke), 204)
    opened = [(await visit(both, each)).status_code for each in (of_old, of_new, to_revoke)]
    assert opened == [200, 200, 403]

    assert (await visit(after, of_new)).status_code == 200
    problem(await visit(after, of_old), 403, "forbidden")
    problem(await after.get("/v1/connections", headers=bearer(OLD)), 401, "unauthenticated")


async def test_the_signing_key_rotates_with_no_dead_url(start):
    steps = [await start(signing_key=keys) for keys in (OLD, [OLD, NEW], [NEW, OLD], NEW)]
    file = ok(await upload(steps[0]), 201)
    urls = [await share(api, file) for api in steps]
    for (earlier, of_earlier), (later, of_later) in pairwise(zip(steps, urls, strict=True)):
        assert (await visit(earlier, of_later)).status_code == 200
        assert (await visit(later, of_earlier)).status_code == 200
    assert (await visit(steps[2], urls[0])).status_code == 200
    problem(await visit(steps[3], urls[0]), 403, "forbidden")
    ok(await revoke(steps[3], urls[1]), 204)
    problem(await visit(steps[2], urls[1]), 403, "forbidden")
