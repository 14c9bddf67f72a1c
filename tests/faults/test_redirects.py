"""Redirects lead only to trusted hosts, and credentials stay with the vendor's API."""

from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.test_utils import RawTestServer

from gateway.sandbox import Fault
from tests.faults.accounts import DATA, RAW, VENDORS, gives, named, on
from tests.support.client import ok, problem

SIGNED = "/bucket/a%2Fb%20c+d?signature=x%2By%3D%2F&empty=&at=%7e"


@asynccontextmanager
async def storage():
    """A server of our own under two names, of which only 127.0.0.1 is trusted by default."""
    requests = []

    async def serve(request):
        requests.append(request)
        return web.Response(body=DATA)

    async with RawTestServer(serve, host="127.0.0.1") as server:
        yield f"http://localhost:{server.port}", requests


@on(RAW)
async def test_a_redirect_to_an_unknown_host_is_named_and_not_followed(account):
    file = await account.existing()
    async with storage() as (url, requests):
        account.fail_downloads(Fault(redirect_to=url + SIGNED), times=None)
        detail = problem(await account.download(file), 502, "vendor_error")["detail"]
    assert "localhost" in detail
    assert "allowed_hosts" in detail
    assert "signature" not in detail
    assert requests == []


@on(RAW, 302, 307, allowed_hosts=["localhost"])
async def test_an_allowed_host_gets_its_url_unchanged_and_no_credential(account, status):
    file = await account.existing()
    async with storage() as (url, requests):
        account.fail_downloads(Fault(redirect_to=url + SIGNED, status=status))
        gives(await account.download(file), DATA)
    [request] = requests
    assert request.raw_path == SIGNED
    sent = " ".join(request.headers.values())
    assert [secret for secret in account.sim.secrets() if secret in sent] == []


@on(VENDORS, allowed_hosts=["localhost"])
async def test_an_upload_is_never_redirected_away_from_the_api(account):
    async with storage() as (url, requests):
        account.sim.inject(Fault(redirect_to=url, status=307), on="upload")
        problem(await account.upload(), 502, "vendor_error")
    assert requests == []
    await account.holds()


@on(RAW, "ftp://", "http://user@", "http://[", allowed_hosts=["localhost"])
async def test_a_redirect_to_anything_but_plain_http_is_refused(account, opening):
    file = await account.existing()
    async with storage() as (url, requests):
        account.fail_downloads(Fault(redirect_to=url.replace("http://", opening)), times=None)
        assert "plain HTTP" in problem(await account.download(file), 502, "vendor_error")["detail"]
    assert requests == []


@on(RAW)
async def test_a_circle_of_redirects_ends(account):
    file = await account.existing()
    gives(await account.download(file), DATA)
    [call] = account.calls(account.mode.download)
    account.fail_downloads(Fault(redirect_to=f"{call.raw_path}?{call.raw_query}"), times=None)
    problem(await account.download(file), 502, "vendor_error")


@on(VENDORS, rewrite=named)
async def test_cookies_are_never_sent_back(account):
    account.sim.switches.advertised_host = "localhost"
    account.sim.inject(Fault(headers={"Set-Cookie": "account=1; Path=/"}), times=None)
    ok(await account.list())
    ok(await account.list())
    assert account.sim.calls[-1].headers["Host"].startswith("localhost")
    assert [call for call in account.sim.calls if "Cookie" in call.headers] == []
