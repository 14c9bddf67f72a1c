"""Browsers get pages at signed URLs, and every other client gets JSON."""

import pytest

from gateway.api.link_pages.wording import format_size
from gateway.sandbox import Fault
from tests.access.support import SIGNING_KEY, revoke, share
from tests.support.client import Client, ok, path_of, problem
from tests.support.waiting import eventually
from tests.uploads.support import CLIENTS, DATA, OTHER_DATA, ask_for_url

BROWSER = {"Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"}
PROGRAMS = (
    "*/*",
    "application/json, text/html",
    "text/html;q=0, */*",
    "text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2",
)
SECRETS = ("Candidate", "bullhorn", "Bullhorn", "portal", "v1.", "Lovelace")


@pytest.fixture
async def api(start_one):
    return await start_one("bullhorn", clients=CLIENTS, signing_key=SIGNING_KEY)


@pytest.fixture
async def visitor(api):
    async with Client(api.base_url, headers=BROWSER) as client:
        yield client


def page(reply, status):
    assert (reply.status_code, reply.headers["content-type"]) == (
        status,
        "text/html; charset=utf-8",
    )
    policy = reply.headers["content-security-policy"]
    assert policy.startswith("default-src 'none';")
    assert "unsafe" not in policy
    assert (reply.headers["cache-control"], reply.headers["referrer-policy"]) == (
        "no-store",
        "no-referrer",
    )
    assert [secret for secret in SECRETS if secret in reply.text] == []
    return reply.text


async def test_the_form_costs_no_vendor_call_and_shows_only_the_limits(api, visitor, bullhorn):
    terms = {"name": "Lovelace.pdf", "description": "Lovelace", "max_size": 10 << 20}
    url = ok(await ask_for_url(api, content_types=["application/pdf"], **terms))["url"]
    text = page(await visitor.get(url + "?utm_source=mail"), 200)
    assert ("<dd>PDF</dd>" in text, "Up to 10 MB" in text, bullhorn.count()) == (True, True, 0)

    def post(data):
        return visitor.post(url + "?view=page", files={"file": ("cv.pdf", data)})

    bullhorn.inject(Fault(status=400, when="after_body"), on="upload")
    assert "<form" in page(await post(DATA), 422)
    for _ in ("sent", "reloaded"):
        assert "has been received" in page(await post(DATA), 201)
    for reply, status in ((await post(OTHER_DATA), 409), (await visitor.get(url), 200)):
        assert "already received" in page(reply, status)
        assert "<form" not in reply.text


async def test_a_file_name_is_text(api, visitor, bullhorn):
    bullhorn.switches.refused_name_characters = ""
    url = ok(await ask_for_url(api))["url"]
    reply = await visitor.post(url + "?view=page", files={"file": ("<b>$title&.pdf", DATA)})
    assert "&lt;b&gt;$title&amp;.pdf" in page(reply, 201)


async def test_links_of_either_kind_say_how_they_ended(api, visitor):
    file = await api.add("bullhorn", "Candidate/123", "Lovelace.pdf", DATA)
    brief = [ok(await ask_for_url(api, expires_in=1)), await share(api, file, expires_in=1)]
    revoked, kept = [ok(await ask_for_url(api)), await share(api, file)], await share(api, file)
    assert (await visitor.get(kept["url"])).content == DATA
    for link in revoked:
        ok(await revoke(api, link), 204)
        assert "has been revoked" in page(await visitor.get(link["url"]), 403)
        assert "is not valid" in page(await visitor.get(link["url"][:-9]), 403)
    ok(await api.delete(path_of(file)), 204)
    assert "no longer available" in page(await visitor.get(kept["url"]), 404)
    for link in brief:

        async def refusal(url=link["url"]):
            reply = await visitor.get(url)
            return reply.status_code == 403 and reply

        assert "has expired" in page(await eventually(refusal), 403)


async def test_programs_and_an_apps_own_form_get_json(api, visitor):
    url = ok(await ask_for_url(api))["url"]
    for accept in PROGRAMS:
        reply = await visitor.get(url, headers={"Accept": accept})
        problem(reply, 405, "method_not_allowed")
        assert reply.headers["allow"] == "OPTIONS, POST"
        problem(await visitor.get("/v1/shared/s2.x", headers={"Accept": accept}), 403, "forbidden")
    problem(await visitor.get("/v1/connections"), 401, "unauthenticated")
    assert ok(await visitor.post(url, files={"file": ("cv.pdf", DATA)}), 201)["name"] == "cv.pdf"


def test_a_size_is_never_overstated():
    sizes = {1: "1 byte", 999: "999 bytes", 1999: "1.9 kB", 10**7: "10 MB", 25 << 20: "25 MB"}
    assert {size: format_size(size) for size in sizes} == sizes
