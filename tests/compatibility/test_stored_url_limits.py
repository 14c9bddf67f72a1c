"""Samples of the keys that limit a signed URL's downloads, upload attempts and checks.

Never change a sample to make a test pass. A new format gets a new sample beside the old one.
"""

import time

import pytest

from tests.access.support import visit
from tests.compatibility.test_stored_formats import SHARING
from tests.compatibility.test_stored_signed_urls import SHARED
from tests.support.client import ok, problem
from tests.uploads.support import create, send

# Made by the client `app` for the folder /shared/. It expires in the year 3000.
UPLOAD_URL = (
    "/v1/upload/u1.OUoz-sDkB7wAjZT8aJuA0s1OlO8F63E_E4n1YC-iJQ_ldI7cQm6q5w2SOp_g9Wisp5W0OT2ZFgOv-N"
    "Z4YZ3p4HyArle5u7XCpDW3VeD-Zyrq48CUT-bUEDeQ9UIWq_uotQsjNuPJfKPhC15nOAXbdgMDCVHp7JQ"
)
DOWNLOADS_KEY = "attachment-gateway:v1:{4hse}:url-downloads1:r1.B5FezAD6j3a5Kh-FDhNKVgWd-FfT"
ATTEMPTS_KEY = "attachment-gateway:v1:{4hse}:url-attempts1:40a6818c2e6bc6c603e4dc04abe6ef8c"
CHECKS_KEY = "attachment-gateway:v1:{4hse}:url-checks1:40a6818c2e6bc6c603e4dc04abe6ef8c"
# A value is the Unix time, in microseconds, at which the whole allowance is available again.
USED_UP = b"4000000000000000"
REFILLED = b"1700000000000000"


@pytest.fixture
async def api(start_gateway, fourhse, redis_server, tmp_path):
    fourhse.add_file("/shared/", "a.pdf", b"%PDF shared")
    # The URLs are bound to `token_url`, which an API key never calls.
    own = {"token_url": "http://4hse.test/token", "monthly_calls": 1000}
    settings = SHARING | {"redis_url": redis_server.url, "upload_dir": str(tmp_path / "uploads")}
    return await start_gateway({"4hse": fourhse.api_key_settings() | own}, **settings)


def refused_until(reply):
    problem(reply, 429, "rate_limited")
    return time.time() + int(reply.headers["retry-after"])


async def test_used_up_downloads_refuse_a_shared_url(api, redis_server):
    redis_server.client.set(DOWNLOADS_KEY, USED_UP)
    # The first of 100 downloads in 30 days is available before the other 99.
    expected = 4e9 - 0.99 * 30 * 86400
    assert refused_until(await visit(api, SHARED)) == pytest.approx(expected, abs=60)


async def test_used_up_attempts_refuse_an_upload_url(api, redis_server):
    redis_server.client.set(ATTEMPTS_KEY, USED_UP)
    # The first of 10 attempts, one an hour, is available before the other 9.
    expected = 4e9 - 9 * 3600
    assert refused_until(await send(api, UPLOAD_URL)) == pytest.approx(expected, abs=60)


async def test_used_up_checks_let_an_upload_begin_without_a_check_of_its_name(api, redis_server):
    redis_server.client.set(CHECKS_KEY, REFILLED)
    problem(
        await create(api, vendor="4hse", at=UPLOAD_URL, filename="a.pdf"), 409, "already_exists"
    )
    redis_server.client.set(CHECKS_KEY, USED_UP)
    ok(await create(api, vendor="4hse", at=UPLOAD_URL, filename="a.pdf"), 201)
