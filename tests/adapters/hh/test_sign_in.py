"""The user agent, token failures as 403, and the single-use refresh."""

import pytest

from gateway.sandbox import Fault
from gateway.sandbox.samples import sample_png
from tests.adapters.support import calls_to, case_id, set_switches
from tests.support.client import ok, problem

AGENT = "Acme/1.0 (it@acme.test)"


async def test_every_call_names_the_app_and_api_calls_the_site(sim, connect):
    api = await connect(user_agent=AGENT, host="hh.kz", locale="EN")
    sim.expire_tokens()
    await api.content(await api.add("c", "photo", None, sample_png(), wait=30))
    assert {"token", "conditions", "upload", "list", "image"} == {c.operation for c in sim.calls}
    for call in sim.calls:
        assert call.headers["User-Agent"] == AGENT
        if call.operation not in ("token", "image"):
            assert call.headers["HH-User-Agent"] == AGENT
            assert call.query == {"host": "hh.kz", "locale": "EN"}


async def test_a_banned_user_agent_is_named(connect):
    api = await connect(user_agent="App/1.0 (me@example.com)")
    assert (
        "`user_agent`" in problem(await api.page("c", "photo"), 502, "vendor_auth_failed")["detail"]
    )


@pytest.mark.parametrize("strict", [True, False])
async def test_each_expiry_brings_one_refresh_and_none_comes_early(sim, api, strict):
    set_switches(sim, refuse_extra_token_fields=strict)
    for expiries in range(3):
        ok(await api.page("c", "photo"))
        await api.add("c", "portfolio", None, sample_png())
        assert [call.status for call in calls_to(sim, "token")] == [200] * expiries
        sim.expire_tokens()


async def test_an_upload_that_meets_the_expiry_is_stored_once(sim, api):
    expired = {"errors": [{"type": "oauth", "value": "token_expired"}]}
    sim.inject(Fault(status=403, body=expired), on="upload")
    granted = sim.authorize_again() | {"expires_in": 60}
    sim.inject(Fault(status=200, body=granted), on="token")
    image = sample_png(seed=9)
    await api.add("c", "photo", None, image)
    assert [file.read() for file in sim.files("photo")].count(image) == 1


@pytest.mark.parametrize("old_token", ["bad_authorization", "token_expired", "token_revoked"])
async def test_a_later_start_goes_on_with_the_rotated_pair(sim, connect, old_token):
    set_switches(sim, replaced_token_error=old_token)
    for refreshes in (1, 2):
        sim.expire_tokens()
        ok(await (await connect()).page("c", "photo"))
        assert sim.count("token") == refreshes


async def test_new_tokens_in_the_settings_win_over_saved_ones(sim, api, connect):
    sim.expire_tokens()
    ok(await api.page("c", "photo"))
    sim.revoke_tokens()
    ok(await (await connect(**sim.authorize_again())).page("c", "photo"))


async def test_a_revoked_token_is_not_refreshed(sim, api):
    sim.revoke_tokens()
    body = problem(await api.page("c", "photo"), 502, "vendor_auth_failed")
    assert "authorize the app again" in body["detail"]
    assert body["vendor"] == {"status": 403, "message": "oauth / token_revoked"}
    assert sim.count("token") == 0


@pytest.mark.parametrize(
    ("settings", "named", "refreshes"),
    [
        ({"refresh_token": "spent"}, "works only once", 1),
        ({"refresh_token": None}, "no `refresh_token`", 0),
    ],
    ids=case_id,
)
async def test_an_expiry_that_cannot_be_renewed(sim, connect, settings, named, refreshes):
    api = await connect(**settings)
    sim.expire_tokens()
    for _ in range(2):
        assert named in problem(await api.page("c", "photo"), 502, "vendor_auth_failed")["detail"]
    assert sim.count("token") == refreshes


async def test_tokens_that_expire_at_once_do_not_bring_endless_refreshes(sim, api):
    set_switches(sim, token_lifetime=0)
    sim.expire_tokens()
    for _ in range(6):
        problem(await api.page("c", "photo"), 502, "vendor_auth_failed")
    assert sim.count("token") <= 4


async def test_other_403s_are_explained_and_spend_no_token(sim, api):
    async def detail():
        return problem(await api.page("c", "photo"), 403, "vendor_forbidden")["detail"]

    sim.inject(Fault(status=403, html=True), on="list")
    assert "filter in front" in await detail()
    set_switches(sim, captcha=True)
    assert "captcha" in await detail()
    set_switches(sim, api_closed=True)
    assert "2025-12-15" in await detail()
    assert sim.count("token") == 0
