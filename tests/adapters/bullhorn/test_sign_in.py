"""loginInfo, authorize, token and login, and what happens when a step fails."""

import pytest

from gateway.sandbox import Fault
from tests.adapters.support import BYTES, calls_to, case_id, set_switches, too_large_to_resend
from tests.support.client import ok, problem

PARENT = "Candidate/123"
STEPS = ["login_info", "authorize", "token", "login"]


def sign_in_steps(sim):
    return [call.operation for call in sim.calls if call.operation in STEPS]


async def test_signs_in_once_and_sends_the_token_as_a_header(sim, api):
    for _ in range(2):
        ok(await api.page("c", PARENT))
    assert sign_in_steps(sim) == STEPS
    assert calls_to(sim, "login")[0].query["ttl"] == "240"
    for call in calls_to(sim, "list"):
        assert call.headers["BhRestToken"] in sim.secrets()
        assert "BhRestToken" not in call.query


async def test_every_step_follows_a_307_to_the_right_data_centre(sim, api):
    set_switches(sim, wrong_data_centre=True)
    ok(await api.page("c", PARENT))
    redirected = [call.raw_path.rpartition("/")[2] for call in calls_to(sim, "redirect")]
    # The token call goes straight to the centre that issued the code.
    assert redirected == ["authorize", "login"]
    assert sign_in_steps(sim) == STEPS


async def test_a_redirected_token_request_is_sent_again_whole(sim, api):
    elsewhere = sim.listener_url("wrong_centre") + "/oauth/token"
    sim.inject(Fault(status=307, redirect_to=elsewhere), on="token")
    ok(await api.page("c", PARENT))
    assert [call.status for call in calls_to(sim, "token")] == [307, 200]


async def test_a_redirected_upload_is_stored_once(sim, api):
    ok(await api.page("c", PARENT))
    prefix = calls_to(sim, "list")[0].raw_path.partition("entity/")[0]
    target = f"{sim.listener_url('rest')}{prefix}file/JobOrder/123/raw"
    query = "?externalID=x&fileType=SAMPLE&name=moved.bin"
    sim.inject(Fault(status=307, redirect_to=target + query), on="upload")
    await api.add("c", "JobOrder/123", "moved.bin", BYTES)
    assert [file.read() for file in sim.files() if file.name == "moved.bin"] == [BYTES]


async def test_a_data_centre_on_another_host_needs_allowed_hosts(sim, api, connect):
    set_switches(sim, advertised_host="localhost")
    detail = problem(await api.page("c", PARENT), 502, "vendor_error")["detail"]
    assert "localhost" in detail
    assert "allowed_hosts" in detail
    assert sign_in_steps(sim) == ["login_info"]
    ok(await (await connect(allowed_hosts=["localhost"])).page("c", PARENT))


async def test_the_redirect_uri_goes_to_both_steps_and_is_never_opened(sim, connect):
    redirect_uri = sim.listener_url("callback") + "/bullhorn/authorize"
    api = await connect(redirect_uri=redirect_uri)
    ok(await api.page("c", PARENT))
    assert calls_to(sim, "authorize")[0].query["redirect_uri"] == redirect_uri
    assert sim.count("callback") == 0


@pytest.mark.parametrize(
    ("switches", "end", "expected"),
    [
        ({}, "expire_tokens", ["token", "login"]),
        ({"terse_401": True, "single_session": True}, "expire_tokens", ["token", "login"]),
        ({"issue_refresh_tokens": False}, "expire_tokens", STEPS[1:]),
        ({}, "revoke_tokens", ["token", *STEPS[1:]]),
        ({"oauth_error_status": 500}, "revoke_tokens", ["token", *STEPS[1:]]),
    ],
    ids=case_id,
)
async def test_a_401_brings_one_new_login(sim, api, switches, end, expected):
    set_switches(sim, **switches)
    ok(await api.page("c", PARENT))
    for number in range(2):  # the second round needs the rotated refresh token
        getattr(sim, end)()
        sim.calls.clear()
        await api.add("c", "Opportunity/123", f"{number}.bin", BYTES)
        assert sign_in_steps(sim) == expected
    assert [file.read() for file in sim.files("Opportunity/123")] == [BYTES, BYTES]


async def test_a_large_upload_proves_session_and_parent_before_it_starts(sim, api):
    data = too_large_to_resend()
    problem(await api.upload("c", "Candidate/404", "big.bin", data), 404, "not_found")
    sim.expire_tokens()
    assert (await api.add("c", PARENT, "big.bin", data))["size"] == len(data)
    assert sim.count("upload") == 1


@pytest.mark.parametrize("status", [400, 500])
async def test_a_failed_login_starts_over_with_a_new_access_token(sim, api, status):
    sim.inject(Fault(status=status, when="after_applying"), on="login")
    ok(await api.page("c", PARENT))
    assert sign_in_steps(sim) == STEPS + STEPS[1:]


@pytest.mark.parametrize(
    ("settings", "switches", "named"),
    [
        ({"password": "wrong"}, {}, "`password`"),
        ({"client_id": "wrong"}, {}, "`client_id`"),
        ({"client_secret": "wrong"}, {}, "`client_secret`"),
        ({"client_secret": "wrong"}, {"oauth_error_status": 401}, "`client_secret`"),
        ({}, {"terms_accepted": False}, "terms of use"),
    ],
    ids=case_id,
)
async def test_a_refusal_names_its_cause_and_is_not_repeated(
    sim, connect, settings, switches, named
):
    set_switches(sim, **switches)
    api = await connect(**settings)
    for _ in range(2):
        assert named in problem(await api.page("c", PARENT), 502, "vendor_auth_failed")["detail"]
    assert sim.count("authorize") == 1


async def test_sessions_that_never_work_do_not_bring_endless_logins(sim, api):
    set_switches(sim, session_lifetime=0)
    for _ in range(6):
        problem(await api.page("c", PARENT), 502, "vendor_auth_failed")
    assert sim.count("login") <= 4
