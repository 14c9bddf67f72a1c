"""The cache's promises, on both stores."""

import asyncio

import pytest

from adapters.model import Search
from gateway.sandbox import Fault
from gateway.sandbox.samples import sample_png
from gateway.service.reads import PageRequest
from gateway.settings.file import parse_settings
from gateway.wiring import open_gateway
from tests.support.client import ok, path_of, problem
from tests.support.gateways import gateway_in_process, settings_for
from tests.support.redis_server import RedisServer, free_port, wait_until
from tests.support.relay import Relay
from tests.support.steps import (
    NO_CACHE,
    OUTAGE,
    PARENTS,
    cache_status,
    first_miss,
    held_back,
    is_hit,
    listing,
    names,
    until_status,
    upload,
)
from tests.support.waiting import eventually


async def test_lists_metadata_and_limits_are_kept_and_file_bytes_are_not(
    start_one, store, bullhorn
):
    api = await start_one("bullhorn", **store)
    file = ok(await upload(api), 201)
    base, query = "/v1/connections/bullhorn", f"?parent={file['parent']}"
    ok(await upload(api, "later.pdf"), 201)  # or the first upload's read-back would serve
    for path in (path_of(file), f"{base}/attachments{query}", f"{base}/limits{query}"):
        first = await api.get(path)
        assert cache_status(first) == {"fwd": "miss", "stored": True}
        bullhorn.calls.clear()
        second = await api.get(path)
        status = cache_status(second)
        assert status.keys() == {"hit", "ttl"}
        assert 0 <= int(status["ttl"]) <= 60
        assert (second.content, second.headers["etag"]) == (first.content, first.headers["etag"])
        unchanged = await api.get(path, headers={"If-None-Match": first.headers["etag"]})
        assert (unchanged.status_code, bullhorn.count()) == (304, 0)
        assert cache_status(await api.get(path, headers=NO_CACHE))["fwd"] == "request"
        assert bullhorn.count() > 0
    assert [await api.content(file) for _ in range(2)] == [b"%PDF new"] * 2
    assert bullhorn.count("download") == 2


async def test_an_etag_gives_304_until_the_reply_changes(start_one, store):
    api = await start_one("bullhorn", **store)
    etag = (await listing(api)).headers["etag"]
    for known in (etag, f"W/{etag}", f'"other", {etag}', "*"):
        for extra in ({}, NO_CACHE):
            reply = await listing(api, headers={"If-None-Match": known, **extra})
            assert (reply.status_code, reply.content, reply.headers["etag"]) == (304, b"", etag)
            assert "cache-status" in reply.headers
    ok(await listing(api, headers={"If-None-Match": '"other"'}))
    ok(await upload(api), 201)
    changed = await listing(api, headers={"If-None-Match": etag})
    assert "new.pdf" in names(changed)
    assert changed.headers["etag"] != etag


async def test_no_cache_reads_through_and_renews_the_entry(start_one, store, bullhorn):
    api = await start_one("bullhorn", **store)
    ok(await listing(api))
    bullhorn.add_file(PARENTS["bullhorn"], "direct.pdf", b"%PDF")
    assert "direct.pdf" not in names(await listing(api))
    through = await listing(api, headers=NO_CACHE)
    assert cache_status(through) == {"fwd": "request", "stored": True}
    assert "direct.pdf" in names(through) & names(await listing(api))
    assert bullhorn.count("list") == 2


async def test_a_ttl_of_0_keeps_nothing(start_one, store, bullhorn):
    api = await start_one("bullhorn", cache={"ttl": 0}, **store)
    first = await listing(api)
    assert cache_status(first) == {"fwd": "bypass"}
    again = await listing(api, headers={"If-None-Match": first.headers["etag"]})
    assert (again.status_code, bullhorn.count("list")) == (304, 2)
    bullhorn.inject(OUTAGE)
    problem(await listing(api), 502, "vendor_error")


async def test_an_entry_expires_and_is_then_too_old_for_an_outage(start_one, store, bullhorn):
    api = await start_one("bullhorn", cache={"ttl": 0.1, "stale_if_error": 0.1}, **store)
    ok(await listing(api))
    bullhorn.add_file(PARENTS["bullhorn"], "direct.pdf", b"%PDF")

    async def renewed():
        return "direct.pdf" in names(await listing(api))

    await eventually(renewed)
    bullhorn.inject(OUTAGE, times=None)
    problem(await until_status(502, lambda: listing(api)), 502, "vendor_error")


async def test_an_outage_is_bridged_with_a_stale_entry_unless_it_is_known_to_be_wrong(
    start_one, store, bullhorn
):
    api = await start_one("bullhorn", cache={"ttl": 0.01}, **store)
    gone = ok(await upload(api), 201)
    ok(await api.get(path_of(gone)))
    fresh = await listing(api)
    for fault in (OUTAGE, Fault(status=429, headers={"Retry-After": "60"})):
        bullhorn.inject(fault)
        stale = await first_miss(lambda: listing(api))
        status = cache_status(stale)
        assert (status["fwd"], status["detail"]) == ("stale", "stale-if-error")
        assert int(status["ttl"]) < 0
        assert stale.content == fresh.content

    bullhorn.remove_file(bullhorn.files()[-1])
    problem(await api.get(path_of(gone)), 404, "not_found")
    bullhorn.inject(OUTAGE, on={"list", "get"}, times=None)
    problem(await api.get(path_of(gone)), 502, "vendor_error")
    problem(await listing(api, headers=NO_CACHE), 502, "vendor_error")
    ok(await upload(api), 201)
    problem(await listing(api), 502, "vendor_error")


@pytest.mark.parametrize("vendor", PARENTS)
async def test_a_stale_entry_also_bridges_a_hang_and_a_sign_in_that_is_down(
    start_one, vendors, vendor
):
    api = await start_one(vendor, {"timeout": 0.3}, cache={"ttl": 0.01})
    # So short a timeout may also strike a healthy call, on a busy machine.
    fresh = await until_status(200, lambda: listing(api, vendor))
    for fault, operation in ((Fault(hang=True), "list"), (OUTAGE, "token")):
        if operation == "token":
            vendors[vendor].expire_tokens()
        vendors[vendor].clear_faults()
        vendors[vendor].inject(fault, on=operation, times=None)
        stale = await first_miss(lambda: listing(api, vendor))
        assert (cache_status(stale)["fwd"], stale.content) == ("stale", fresh.content)


async def test_concurrent_misses_share_one_vendor_call(start_one, store, bullhorn):
    api = await start_one("bullhorn", **store)
    async with held_back(bullhorn, "list", listing(api)) as first:
        others = asyncio.gather(first, *(listing(api) for _ in range(30)))
        for _ in range(5):  # they arrive meanwhile, and a late one finds the entry instead
            ok(await api.get("/healthz"))
    assert len({reply.content for reply in await others if ok(reply)}) == 1
    assert await is_hit(api)
    assert bullhorn.count("list") == 1


async def test_a_miss_that_redis_reports_after_the_fill_has_ended_makes_no_second_call(
    start_one, redis_server, bullhorn
):
    async with Relay(redis_server) as relay:
        api = await start_one("bullhorn", redis_url=relay.url, redis_timeout=60)
        async with held_back(bullhorn, "list", listing(api)) as first:
            relay.held_word = b"MGET"
            relay.flowing.clear()
            relay.requests.clear()
            overtaken = asyncio.ensure_future(listing(api))
            await eventually(lambda: b"MGET" in relay.requests)
        ok(await first)
        relay.flowing.set()
        assert ok(await overtaken) == ok(await first)
    assert bullhorn.count("list") == 1


async def test_a_cancelled_reader_does_not_cancel_the_fill_that_others_need(tmp_path, bullhorn):
    # Below the API, whose lists run on when their client leaves.
    settings = parse_settings(settings_for(tmp_path, {"bullhorn": bullhorn}))
    async with open_gateway(settings, proxies={}) as gateway:
        search = Search(parents=(PARENTS["bullhorn"],))
        page = PageRequest(gateway.connections["bullhorn"], search, None, 50)
        async with held_back(bullhorn, "list", page.read(refresh=False)) as leaving:
            staying = asyncio.ensure_future(page.read(refresh=False))
            await asyncio.sleep(0)  # the in-process store never waits, so it has joined by now
            leaving.cancel()
            await asyncio.wait([leaving])
        assert (await staying).status == "fwd=miss; stored"
    assert bullhorn.count("list") == 1


async def test_a_slow_read_neither_serves_nor_stores_what_a_write_has_outdated(
    start_one, store, bullhorn
):
    api = await start_one("bullhorn", **store)
    async with held_back(bullhorn, "list", listing(api)) as slow:
        ok(await upload(api), 201)
        assert "new.pdf" in names(await listing(api))
    assert "new.pdf" not in names(await slow)
    assert "new.pdf" in names(await listing(api))


async def test_a_write_drops_its_own_parent_even_if_its_outcome_is_unknown(
    start_one, store, bullhorn
):
    api = await start_one("bullhorn", **store)
    both = [PARENTS["bullhorn"], "JobOrder/123"]
    for parent in (*both, both):
        ok(await api.page("bullhorn", parent))
    bullhorn.inject(Fault(reset=True, when="after_applying"), on="upload")
    problem(await upload(api), 502, "outcome_unknown")
    assert "new.pdf" in names(await listing(api)) & names(await api.page("bullhorn", both))
    assert "hit" in cache_status(await api.page("bullhorn", both[1]))


async def test_an_item_that_is_processing_is_kept_only_briefly(start_one, store, hh):
    api = await start_one("hh", cache={"ttl": 3600}, **store)
    hh.switches.processing_delay = 3600
    image = await api.add("hh", "portfolio", "a.png", sample_png(4, 4))

    async def statuses():
        listed = (await api.items("hh", "portfolio"))[-1]
        return {listed["status"], ok(await api.get(path_of(image)))["status"]}

    async def ready():
        return await statuses() == {"ready"}

    assert await statuses() == {"processing"}
    hh.switches.processing_delay = 0
    await eventually(ready)
    assert int(cache_status(await listing(api, "hh"))["ttl"]) > 3000


async def test_the_in_process_store_drops_old_entries_but_no_idempotency_record(
    start_one, bullhorn
):
    api = await start_one("bullhorn", cache={"max_size": 20_000})
    ok(await upload(api, key="k"), 201)
    for number in range(10, 40):
        bullhorn.add_parent(f"Candidate/{number}")
        ok(await api.page("bullhorn", f"Candidate/{number}"))
    assert "hit" in cache_status(await api.page("bullhorn", "Candidate/39"))
    assert "hit" not in cache_status(await api.page("bullhorn", "Candidate/10"))
    assert (await upload(api, key="k")).headers["idempotent-replayed"] == "true"

    for number in range(80):
        bullhorn.add_file("JobOrder/123", f"{number}.pdf", b"%PDF")
    for _ in range(2):
        larger_than_the_store = await api.page("bullhorn", "JobOrder/123", limit=500)
        assert "hit" not in cache_status(larger_than_the_store)
        assert len(names(larger_than_the_store)) == 81


async def test_one_name_for_two_accounts_shares_no_entry(start_one, redis_server, hh):
    own = await start_one("hh", redis_url=redis_server.url)
    other = await start_one("hh", {"access_token": hh.add_applicant()}, redis_url=redis_server.url)
    assert len(names(await listing(own, "hh"))) == 1
    assert names(await listing(other, "hh")) == set()


async def test_damaged_values_in_redis_are_misses(start_one, redis_server):
    api = await start_one("bullhorn", redis_url=redis_server.url)
    expected = names(await listing(api))
    for key in redis_server.client.keys("*"):
        redis_server.client.set(key, b"\xc1 not what was stored", keepttl=True)
    assert names(await listing(api)) == expected
    await eventually(lambda: is_hit(api))


@pytest.fixture
def cluster_node(tmp_path):
    """A Redis Cluster of one node, which refuses a command whose keys differ in their hash tags."""
    options = ("--cluster-enabled", "yes", "--cluster-port", str(free_port()))
    with RedisServer(tmp_path / "cluster", *options) as node:
        node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        wait_until(lambda: node.client.cluster("INFO")["cluster_state"] == "ok", "the cluster")
        yield node


async def test_keys_share_hash_tags_and_only_sessions_never_expire(tmp_path, vendors, cluster_node):
    connections = {
        name: vendor.connection_settings() | {"rate_limit": 1000}
        for name, vendor in vendors.items()
    }
    vendors["hh"].expire_tokens()
    settings = settings_for(tmp_path, connections, redis_url=cluster_node.url)
    async with gateway_in_process(settings) as api:

        async def use(vendor, parent):
            file = await api.add(vendor, parent, "a.png", sample_png(), {"Idempotency-Key": "k"})
            ok(await api.get(path_of(file)))
            ok(await api.delete(path_of(file)), 204)
            await asyncio.gather(*(listing(api, vendor) for _ in range(5)))
            assert await is_hit(api, vendor)

        await asyncio.gather(*map(use, PARENTS, PARENTS.values()))
    redis = cluster_node.client
    assert "errorstat_CROSSSLOT" not in redis.info("errorstats")
    lasting = [key.rpartition(b":")[2] for key in redis.keys("*") if redis.ttl(key) == -1]
    assert lasting == [b"session"] * 3
