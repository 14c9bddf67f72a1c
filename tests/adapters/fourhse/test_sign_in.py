"""The password grant with its refresh, and the API key."""

import asyncio

import pytest

from tests.adapters.support import BYTES, calls_to, case_id, set_switches, too_large_to_resend
from tests.support.client import ok, problem

FOLDER = "/projects/demo/"
NO_ACCOUNT = dict.fromkeys(("client_id", "client_secret", "username", "password"))


async def test_a_public_client_signs_in_once_without_a_secret(sim, connect):
    set_switches(sim, client_needs_secret=False)
    api = await connect(client_secret=None, scope="openid profile", base_url=f"{sim.url}/v2/")
    for _ in range(2):
        ok(await api.page("c", FOLDER))
    assert sim.count("token") == 1


async def test_an_expired_token_is_refreshed_without_the_password(sim, api):
    ok(await api.page("c", FOLDER))
    sim.account.password = "changed meanwhile"
    for number in range(2):  # the second round needs the rotated refresh token
        sim.expire_tokens()
        await api.add("c", "/projects/demo/offices/", f"{number}.bin", BYTES)
    assert [call.status for call in calls_to(sim, "token")] == [200] * 3
    assert [file.read() for file in sim.files("/projects/demo/offices/")] == [BYTES] * 2


@pytest.mark.parametrize(("issued", "statuses"), [(True, [400, 200]), (False, [200])])
async def test_without_a_good_refresh_token_the_password_is_used(sim, api, issued, statuses):
    set_switches(sim, issue_refresh_tokens=issued)
    ok(await api.page("c", FOLDER))
    sim.revoke_tokens()
    ok(await api.page("c", FOLDER))
    assert [call.status for call in calls_to(sim, "token")] == [200, *statuses]


async def test_a_token_is_renewed_by_its_stated_lifetime(sim, api):
    set_switches(sim, token_lifetime=1)
    ok(await api.page("c", FOLDER))
    set_switches(sim, token_lifetime=300)
    await asyncio.sleep(1)  # the token's age is the very thing under test
    sim.calls.clear()
    ok(await api.page("c", FOLDER))
    assert {call.status for call in sim.calls} == {200}


async def test_a_large_upload_proves_token_and_folder_before_it_starts(sim, api):
    ok(await api.page("c", FOLDER))
    sim.expire_tokens()
    data = too_large_to_resend()
    assert (await api.add("c", f"{FOLDER}new/", "big.bin", data))["size"] == len(data)
    assert [call.status for call in calls_to(sim, "upload")] == [201, 201]  # folder, file


@pytest.mark.parametrize(
    ("settings", "switches", "named"),
    [
        ({"password": "wrong"}, {}, "`password`"),
        ({"password": "wrong"}, {"wrong_password_status": 401}, "`password`"),
        ({"client_id": "wrong"}, {}, "`client_id`"),
        ({"client_secret": None}, {}, "`client_secret`"),
    ],
    ids=case_id,
)
async def test_a_refusal_names_its_cause_and_is_not_repeated(
    sim, connect, settings, switches, named
):
    set_switches(sim, **switches)
    api = await connect(**settings)
    replies = [await api.page("c", FOLDER) for _ in range(2)]
    assert all(named in problem(each, 502, "vendor_auth_failed")["detail"] for each in replies)
    assert sim.count() == 1


@pytest.mark.parametrize("id_style", ["path", "query"])
async def test_an_api_key_goes_to_the_api_only(sim, connect, id_style):
    set_switches(sim, redirect_downloads=True)
    api = await connect(**NO_ACCOUNT, api_key=sim.api_key, id_style=id_style)
    assert await api.content(await api.add("c", FOLDER, "a.bin", BYTES)) == BYTES
    seen = {(call.listener, call.query.get("access-token")) for call in sim.calls}
    assert seen == {("api", sim.api_key), ("storage", None)}


async def test_a_wrong_api_key_is_named_and_not_shown(connect):
    reply = await (await connect(**NO_ACCOUNT, api_key="not-the-key")).page("c", FOLDER)
    assert "`api_key`" in problem(reply, 502, "vendor_auth_failed")["detail"]
    assert "not-the-key" not in reply.text


async def test_a_read_only_user_is_forbidden_to_write(sim, api):
    set_switches(sim, read_only=True)
    ok(await api.page("c", FOLDER))
    problem(await api.upload("c", FOLDER, "a.bin", BYTES), 403, "vendor_forbidden")
    assert sim.count("token") == 1
