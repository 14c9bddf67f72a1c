"""If-Match on writes, and private files in copies."""

import asyncio

import pytest

from gateway.sandbox import Fault
from tests.support.client import ok, path_of, problem
from tests.support.steps import NO_CACHE, PARENTS, until_redis_is

WRITES = {
    "PATCH": ("", {"json": {"name": "other.pdf"}}),
    "PUT": ("/content", {"content": b"%PDF 2"}),
    "DELETE": ("", {}),
}


def write(api, method, file, tag):
    tail, options = WRITES[method]
    return api.request(method, path_of(file, tail), headers={"If-Match": tag}, **options)


async def etag(api, file):
    return (await api.get(path_of(file))).headers["etag"]


@pytest.mark.parametrize("vendor", ["bullhorn", "4hse"])
@pytest.mark.parametrize("method", WRITES)
async def test_only_the_current_etag_lets_a_write_through(start_one, vendors, vendor, method):
    api = await start_one(vendor)
    file = await api.add(vendor, PARENTS[vendor], "cv.pdf", b"%PDF 1")
    tag = await etag(api, file)
    for wrong in ('"other"', f"W/{tag}"):
        problem(await write(api, method, file, wrong), 412, "precondition_failed")
    assert vendors[vendor].count("update", "delete", "upload") == 1
    assert (await write(api, method, file, f'"other", {tag}')).is_success


@pytest.mark.parametrize("vendor", PARENTS)
async def test_an_etag_is_the_same_from_a_list_and_from_the_vendor(start_one, vendor):
    api = await start_one(vendor)
    file = next(each for each in await api.items(vendor, PARENTS[vendor]) if each["kind"] == "file")
    ok(await write(api, "DELETE", file, await etag(api, file)), 204)
    problem(await write(api, "DELETE", file, "*"), 404, "not_found")


async def test_a_change_at_the_vendor_counts_though_the_cache_hides_it(start_one, fourhse):
    api = await start_one("4hse")
    file = await api.add("4hse", PARENTS["4hse"], "cv.pdf", b"%PDF 1")
    tag = await etag(api, file)
    fourhse.add_file(PARENTS["4hse"], "cv.pdf", b"%PDF by another user")
    problem(await write(api, "DELETE", file, tag), 412, "precondition_failed")
    ok(await write(api, "DELETE", file, await etag(api, file)), 204)


@pytest.mark.parametrize("vendor", ["bullhorn", "4hse"])
async def test_of_two_writers_with_one_etag_one_wins_even_at_equal_size(start_replicas, vendor):
    replicas = await start_replicas(vendor)
    file = await replicas[0].add(vendor, PARENTS[vendor], "cv.pdf", b"%PDF 1")
    tag = await etag(replicas[0], file)
    replies = await asyncio.gather(*(write(api, "PUT", file, tag) for api in replicas))
    assert sorted(reply.status_code for reply in replies) == [200, 412]


async def test_a_private_file_gets_a_public_copy_only_on_purpose(api, bullhorn, fourhse):
    planted = bullhorn.add_file("Candidate/7", "cv.pdf", b"%PDF")
    [file] = await api.items("bullhorn", "Candidate/7")
    assert file["private"] is False
    planted.fields["isPrivate"] = True  # after the cache has seen it
    wanted = {"connection": "4hse", "parent": PARENTS["4hse"]}
    refused = await api.post(path_of(file, "/copy"), json=wanted)
    assert "allow_public" in problem(refused, 422, "unsupported_operation")["detail"]
    assert bullhorn.count("download", "upload") + fourhse.count("upload") == 0
    copy = ok(await api.post(path_of(file, "/copy"), json=wanted | {"allow_public": True}), 201)
    assert "private" in copy["dropped_fields"]
    assert copy["private"] is None
    assert ok(await api.get(path_of(file), headers=NO_CACHE))["private"] is True


async def test_a_stale_entry_does_not_vouch_that_a_file_is_public(start_one, bullhorn):
    api = await start_one("bullhorn", cache={"ttl": 0.05})
    planted = bullhorn.add_file("Candidate/7", "cv.pdf", b"%PDF")
    [file] = await api.items("bullhorn", "Candidate/7")
    planted.fields["isPrivate"] = True
    await asyncio.sleep(0.1)
    bullhorn.inject(Fault(status=500), on="get", times=None)
    wanted = {"connection": "bullhorn", "parent": "Candidate/123"}
    reply = await api.post(path_of(file, "/copy"), json=wanted)
    problem(reply, 502, "vendor_error")
    assert bullhorn.count("upload") == 0


@pytest.mark.parametrize("loss", ["eviction", "restart", "flush", "outage", "unknown outcome"])
async def test_an_etag_from_before_a_write_never_matches_whatever_is_lost(
    start_one, redis_server, bullhorn, loss
):
    local = loss in ("eviction", "restart")
    settings = {"cache": {"max_size": 20_000}} if local else {"redis_url": redis_server.url}
    api = await start_one("bullhorn", **settings)
    [file] = await api.items(
        "bullhorn", bullhorn.add_file("Candidate/7", "a.pdf", b"%PDF 1").parent
    )
    tag = await etag(api, file)
    if loss == "outage":
        redis_server.client.save()
        redis_server.kill()
    elif loss == "unknown outcome":
        bullhorn.inject(Fault(reset=True, when="after_applying"), on="update", times=None)
    await api.put(path_of(file, "/content"), content=b"%PDF 3")
    bullhorn.clear_faults()
    if loss == "eviction":
        for number in range(10, 30):
            bullhorn.add_parent(f"Candidate/{number}")
            ok(await api.page("bullhorn", f"Candidate/{number}"))
    elif loss == "restart":
        api = await start_one("bullhorn", **settings)
    elif loss == "flush":
        redis_server.client.flushall()
    elif loss == "outage":
        redis_server.start()
        await until_redis_is("up", api)

    problem(await write(api, "PUT", file, tag), 412, "precondition_failed")
    assert await api.content(file) == b"%PDF 3"
    ok(await write(api, "PUT", file, await etag(api, file)))


async def test_if_match_works_while_redis_has_no_memory_for_the_cache(start_one, redis_server):
    redis = redis_server.client
    redis.setrange("ballast", 40 << 20, "x")  # a SET's own buffer would count for a while too
    redis.config_set("maxmemory", int(redis.info("memory")["used_memory"] / 0.85))
    api = await start_one("bullhorn", redis_url=redis_server.url)
    file = await api.add("bullhorn", PARENTS["bullhorn"], "cv.pdf", b"%PDF 1")
    tag = await etag(api, file)
    assert [(await write(api, "PUT", file, tag)).status_code for _ in range(2)] == [200, 412]
    assert redis.keys("*:entry:*") == []
