"""An admin checks a connection and invalidates its cache, and probes show a refused password."""

import asyncio

import pytest
from structlog.testing import capture_logs

from gateway.api.routes import OPERATIONS
from tests.access.support import bearer
from tests.admin.support import CLIENTS, change_password, check
from tests.support.client import ok, problem
from tests.support.steps import NO_CACHE, OUTAGE, PARENTS, is_hit, listing, names
from tests.support.waiting import eventually

CACHE = "/v1/admin/connections/bullhorn/cache"


async def state_of(api, name="bullhorn"):
    return ok(await api.get("/readyz"))["connections"][name]


async def test_every_admin_route_needs_the_action_and_is_logged(start_one, bullhorn):
    api = await start_one("bullhorn", clients=CLIENTS)
    routes = [each for each in OPERATIONS if each.path.startswith("/v1/admin/")]
    assert routes
    with capture_logs() as lines:
        for route in routes:
            path = route.path.format(connection="bullhorn", name="app")
            reply = await api.request(route.method, path, headers=bearer("app-key"))
            assert "`admin`" in problem(reply, 403, "forbidden")["detail"]
        await check(api)
        await eventually(lambda: len(lines) > len(routes))
    logged = [(line["operation"], line["caller"], line["status"]) for line in lines]
    assert logged == [*((each.id, "app", 403) for each in routes), ("check_connection", "ops", 200)]
    assert (lines[-1]["connection"], lines[-1]["ok"]) == ("bullhorn", True)


async def test_an_admin_reaches_only_its_own_connections(start_gateway):
    api = await start_gateway(clients={"ops": CLIENTS["ops"] | {"connections": ["hh"]}})
    problem(await api.post("/v1/admin/connections/bullhorn/check"), 403, "forbidden")
    problem(await api.delete(CACHE), 403, "forbidden")
    problem(await api.post("/v1/admin/connections/none/check"), 404, "not_found")


async def test_a_check_reads_from_each_vendor_and_says_what_failed(api, vendors):
    for name, simulator in vendors.items():
        assert (await check(api, name))["ok"] is True
        simulator.inject(OUTAGE, times=None)
        result = await check(api, name)
        assert result["ok"] is False
        assert "503" in result["detail"]
        assert await state_of(api, name) == "down"


@pytest.mark.parametrize("vendor", ["bullhorn", "4hse"])
async def test_a_changed_password_shows_on_every_replica_with_its_remedy(
    start_pair, vendors, vendor
):
    replicas = await start_pair(vendor)
    for api in replicas:
        ok(await listing(api, vendor, NO_CACHE))
    change_password(vendors[vendor], "changed")
    for api in replicas * 2:
        refusal = problem(await listing(api, vendor, NO_CACHE), 502, "vendor_auth_failed")
        assert "put the new one in the connection's settings" in refusal["detail"]
        assert await state_of(api, vendor) == "auth_failed"


async def test_a_check_that_passes_ends_the_backoff_on_all_replicas(start_replicas, bullhorn):
    first, second = await start_replicas("bullhorn")
    password = bullhorn.account.password
    change_password(bullhorn, "changed")
    problem(await listing(second), 502, "vendor_auth_failed")
    result = await check(first)
    assert result["ok"] is False
    assert bullhorn.account.username not in result["detail"]
    assert "docs page" in problem(await listing(second), 502, "vendor_auth_failed")["detail"]

    change_password(bullhorn, password)
    assert (await check(first))["ok"] is True
    assert await state_of(first) == "up"
    problem(await second.page("bullhorn", "Candidate/404"), 404, "not_found")
    assert await state_of(second) == "up"


async def test_repeated_checks_do_not_lock_the_user(start_one, bullhorn):
    api = await start_one("bullhorn", {"password": "mistyped"})
    await asyncio.gather(*(check(api) for _ in range(5)))
    for _ in range(6):
        result = await check(api)
    assert "again only in" in result["detail"]
    assert bullhorn.count("authorize") == 4


async def test_invalidating_the_cache_reaches_every_replica(start_replicas, bullhorn):
    first, second = await start_replicas("bullhorn")
    bullhorn.add_parent("Candidate/7")
    for query in ({}, {"parent": "Candidate/*"}, {"parent": PARENTS["bullhorn"].lower()}):
        ok(await listing(second))
        name = f"{len(bullhorn.files())}.pdf"
        bullhorn.add_file(PARENTS["bullhorn"], name, b"%PDF")
        assert name not in names(await listing(second))
        ok(await first.delete(CACHE, params=query), 204)
        assert name in names(await listing(second))

    ok(await first.delete(CACHE, params={"parent": "Candidate/7"}), 204)
    assert await is_hit(second)
    problem(await first.delete(CACHE, params={"parent": "nonsense"}), 400, "invalid_request")
