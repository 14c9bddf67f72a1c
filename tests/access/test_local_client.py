"""`local_client`: a name, and perhaps rights, for the app beside a sidecar."""

from tests.access.support import SIGNING_KEY, bearer, share, visit
from tests.support.client import Client, ok, problem
from tests.support.steps import listing, upload
from tests.uploads.support import create


async def test_the_local_client_is_named_in_logs_and_events(start_processes, bullhorn):
    [replica] = await start_processes(1, {"bullhorn": bullhorn}, local_client="portal", events={})
    ok(await upload(replica.client), 201)
    [event] = ok(await replica.client.get("/v1/connections/bullhorn/events"))["items"]
    assert event["data"]["client"] == "portal"
    assert replica.events("request")[0]["caller"] == "portal"


async def test_its_table_needs_no_key_and_its_rights_apply(start_one):
    own = {"actions": ["read"], "parents": {"bullhorn": ["Candidate/123"]}}
    api = await start_one("bullhorn", local_client="portal", clients={"portal": own})
    ok(await api.page("bullhorn", "Candidate/123"))
    problem(await api.page("bullhorn", "JobOrder/1"), 403, "forbidden")
    assert "`write`" in problem(await upload(api), 403, "forbidden")["detail"]


async def test_clients_with_keys_stand_beside_it(start_one):
    clients = {"reader": {"key": "a-key", "actions": ["read"]}}
    keyed = await start_one("bullhorn", local_client="portal", clients=clients)
    assert "reader" in problem(await upload(keyed), 403, "forbidden")["detail"]
    async with Client(keyed.base_url) as local:
        ok(await upload(local), 201)
        problem(await listing(local, headers=bearer("wrong")), 401, "unauthenticated")
        for header in ({"Host": "evil.example"}, {"Sec-Fetch-Site": "cross-site"}):
            problem(await listing(local, headers=header), 403, "forbidden")
    ok(await listing(keyed, headers={"Host": "gateway.example"}))


async def test_its_signed_urls_last_while_it_is_the_local_client(start_one):
    def start(**settings):
        return start_one("bullhorn", signing_key=SIGNING_KEY, **settings)

    nameless, named = await start(), await start(local_client="portal")
    keyed = await start(clients={"portal": {"key": "a-key"}})
    file = ok(await upload(named), 201)
    for maker in (nameless, named):
        shared = await share(maker, file)
        assert [(await visit(api, shared)).status_code for api in (named, keyed)] == [200, 403]


async def test_it_has_its_own_share_of_the_upload_directory(start_one, tmp_path):
    settings = {"upload_dir": str(tmp_path / "uploads"), "max_upload_dir_size": "2MB"}
    api = await start_one(
        "bullhorn", local_client="portal", clients={"b": {"key": "b"}}, **settings
    )
    assert "1000000" in problem(await create(api, 1_500_000), 413, "too_large")["detail"]
