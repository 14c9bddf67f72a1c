"""Downloads carry the vendor's validators, and conditional requests are checked against them."""

import pytest

from gateway.sandbox import Fault
from tests.support.client import ok, path_of, problem

PARENT = "Candidate/7001"
DATA = b"%PDF-1.4 0123456789"
ETAG = '"v1"'
EARLIER, MODIFIED, LATER = (f"Mon, 01 Jun 2020 09:00:0{second} GMT" for second in "123")
BOTH = {"ETag": ETAG, "Last-Modified": MODIFIED}
RANGE = {"Range": "bytes=9-"}


@pytest.fixture
async def api(start_one):
    return await start_one("bullhorn", {"rate_limit": 0}, signing_key="k" * 40)


@pytest.fixture
async def file(api, bullhorn):
    bullhorn.add_file(PARENT, "cv.pdf", DATA)
    return (await api.items("bullhorn", PARENT))[0]


@pytest.fixture
def url(file):
    return path_of(file, "/content")


def serve_with(bullhorn, headers):
    bullhorn.clear_faults()
    bullhorn.inject(Fault(headers=headers), on="download", times=None)


def validators(reply):
    return {name: reply.headers[name] for name in BOTH if name in reply.headers}


@pytest.mark.parametrize("honour_range", [False, True])
async def test_each_condition_gets_its_answer(api, bullhorn, file, url, honour_range):
    bullhorn.switches.honour_range = honour_range
    serve_with(bullhorn, BOTH)
    cases = [
        ({}, 200),
        ({"If-None-Match": ETAG}, 304),
        ({"If-None-Match": f'"a,b", W/{ETAG}'}, 304),
        ({"If-None-Match": "*"}, 304),
        ({"If-None-Match": '"v11"'}, 200),
        ({"If-None-Match": ETAG, "Range": "bytes=99-"}, 304),
        ({"If-None-Match": '"v0"', "If-Modified-Since": LATER}, 200),
        ({"If-Modified-Since": MODIFIED}, 304),
        ({"If-Modified-Since": "Mon Jun  1 09:00:03 2020"}, 304),
        ({"If-Modified-Since": EARLIER}, 200),
        ({"If-Modified-Since": "yesterday"}, 200),
        (RANGE | {"If-Range": ETAG}, 206),
        (RANGE | {"If-Range": MODIFIED}, 206),
        (RANGE | {"If-Range": '"v0"'}, 200),
        (RANGE | {"If-Range": f"W/{ETAG}"}, 200),
        (RANGE | {"If-Range": LATER}, 200),
        ({"Range": "bytes=99-", "If-Range": '"v0"'}, 200),
        (RANGE | {"If-Match": ETAG}, 206),
        ({"If-Unmodified-Since": MODIFIED}, 200),
    ]
    shared = ok(await api.post(path_of(file, "/share"), json={}))["url"]
    for target in (url, shared):
        for headers, status in cases:
            reply = await api.get(target, headers=headers)
            assert reply.status_code == status, headers
            assert reply.content == {200: DATA, 206: DATA[9:], 304: b""}[status], headers
            assert validators(reply) == BOTH
        for headers in (RANGE | {"If-Match": '"v0"'}, {"If-Unmodified-Since": EARLIER}):
            problem(await api.get(target, headers=headers), 412, "precondition_failed")


async def test_head_has_the_validators_and_honours_them(api, bullhorn, url):
    serve_with(bullhorn, BOTH)
    assert validators(await api.head(url)) == BOTH
    assert (await api.head(url, headers={"If-None-Match": ETAG})).status_code == 304


@pytest.mark.parametrize("given", [{}, {"ETag": 'W/"v1"', "Last-Modified": "never"}])
async def test_no_validator_is_invented(api, bullhorn, url, given):
    serve_with(bullhorn, given)
    conditions = [
        RANGE | {"If-Range": ETAG},
        RANGE | {"If-Range": MODIFIED},
        {"If-None-Match": 'W/"v1"'},
        {"If-Modified-Since": "Fri, 01 Jan 2100 00:00:00 GMT"},
    ]
    for headers in conditions:
        reply = await api.get(url, headers=headers)
        assert (reply.status_code, reply.content, validators(reply)) == (200, DATA, {})


async def test_a_vendor_without_validators_is_not_asked_for_them_again(api, bullhorn, url):
    await api.get(url)
    bullhorn.calls.clear()
    assert (await api.head(url)).headers["content-length"] == str(len(DATA))
    assert (await api.get(url, headers=RANGE | {"If-Range": ETAG})).content == DATA
    assert bullhorn.count("download") == 1


async def test_new_content_is_never_taken_for_the_old(api, bullhorn, url):
    bullhorn.switches.send_etag = bullhorn.switches.honour_range = True
    old, new = (await api.get(url)).headers["etag"], DATA[::-1]
    ok(await api.put(url, content=new))
    for headers in ({"If-None-Match": old}, RANGE | {"If-Range": old}):
        assert (await api.get(url, headers=headers)).content == new


async def test_if_range_does_not_match_a_date_whose_second_has_not_passed(api, bullhorn, url):
    date = "Fri, 01 Jan 2100 00:00:00 GMT"
    serve_with(bullhorn, {"Last-Modified": date})
    assert (await api.get(url, headers=RANGE | {"If-Range": date})).content == DATA


@pytest.mark.parametrize("date", ["Sunday, 06-Nov-22 08:49:37 GMT", "6 Nov 2022 09:49:37 +0100"])
async def test_a_date_is_passed_on_in_the_standard_form(api, bullhorn, url, date):
    serve_with(bullhorn, {"Last-Modified": date})
    assert (await api.get(url)).headers["last-modified"] == "Sun, 06 Nov 2022 08:49:37 GMT"


async def test_a_star_needs_no_etag(api, url):
    assert validators(await api.get(url)) == {}
    for method in ("GET", "HEAD"):
        ok(await api.request(method, url, headers={"If-None-Match": "*"}), 304)
    assert (await api.get(url, headers={"If-Match": "*"})).content == DATA
    assert (await api.get(url, headers={"If-None-Match": ETAG})).content == DATA
