import re

import pytest
import tomli_w

from gateway.sandbox import SIMULATORS, Fault
from tests.store.acl import documented_user
from tests.support.gateways import settings_for
from tests.support.redis_server import RedisServer

WRITES = ("bullhorn=Candidate/123", "hh=portfolio", "4hse=/projects/demo/")


@pytest.fixture
def check(tmp_path, vendors, command):
    """Return the exit code, and the report as {subject: "verdict text"}."""

    async def run(connections=None, writes=(), env=None, **settings):
        config = tmp_path / "gateway.toml"
        config.write_text(tomli_w.dumps(settings_for(tmp_path, connections or vendors, **settings)))
        options = [word for write in writes for word in ("--write", write)]
        result = await command("check", "--config", config, *options, **(env or {}))
        assert result.stderr == ""
        for simulator in vendors.values():
            assert not [secret for secret in simulator.secrets() if secret in result.stdout]
        rows = (re.fullmatch(r"(\w+) +(.{20}) (.*)", line) for line in result.stdout.splitlines())
        return result.returncode, {row[2].strip(): f"{row[1]} {row[3]}" for row in rows}

    return run


def stored(vendors):
    return {name: [file.vendor_id for file in each.files()] for name, each in vendors.items()}


async def test_a_sound_setup_passes_and_changes_nothing(check, vendors, redis_server):
    redis_server.client.config_set("appendonly", "yes")
    code, report = await check(redis_url=redis_server.url)
    assert code == 0
    assert list(report) == ["settings", "redis", "spool_dir", "bullhorn", "hh", "4hse"]
    assert all(line.startswith("ok ") for line in report.values())
    for simulator in vendors.values():
        assert simulator.count() > 0
        assert simulator.count("upload", "update", "delete") == 0


async def test_it_says_what_an_erasure_lacks_in_the_acl(check, bullhorn, redis_server):
    user = documented_user(redis_server, changes=["-scan", "-rename"])
    code, report = await check({"bullhorn": bullhorn}, redis_url=redis_server.url, **user)
    assert (code, report["erasure"][:30]) == (0, "warn Redis denies RENAME, SCAN")
    assert "searched for a candidate" in report["bullhorn"]


async def test_each_cause_gets_its_own_remedy(check, vendors, tmp_path):
    bullhorn, hh, fourhse = (vendors[name].connection_settings() for name in SIMULATORS)
    vendors["hh"].switches.api_closed = True
    vendors["4hse"].switches.accept_path_ids = False
    async with SIMULATORS["bullhorn"](tmp_path / "new") as new_tenant:
        new_tenant.switches.terms_accepted = False
        cases = {
            "password": (bullhorn | {"password": "wrong-password"}, "`password`"),
            "client-id": (bullhorn | {"client_id": "wrong-id"}, "`client_id`"),
            "secret": (bullhorn | {"client_secret": "wrong-secret"}, "`client_secret`"),
            "terms": (new_tenant.connection_settings(), "terms of use"),
            "agent": (hh | {"user_agent": "App/1 (me@example.com)"}, "`user_agent`"),
            "closed": (hh, "API is closed"),
            "employer": (hh | {"access_token": vendors["hh"].add_employer()}, "not an applicant's"),
            "style": (fourhse | {"id_style": "path"}, 'id_style = "query"'),
            "hse-password": (fourhse | {"password": "wrong-password"}, "`password`"),
            "hse-client": (fourhse | {"client_id": "wrong-id"}, "`client_id`"),
        }
        code, report = await check({name: settings for name, (settings, _) in cases.items()})
    assert code == 1
    remedies = {remedy for _, remedy in cases.values()} - {"`client_secret`"}
    for name, (_, remedy) in cases.items():
        assert report[name].startswith("FAIL ")
        assert remedy in report[name]
        assert not [other for other in remedies - {remedy} if other in report[name]], name
        assert "wrong-" not in report[name]


async def test_unreachable_redis_and_an_unwritable_spool_fail(check, redis_server, tmp_path):
    redis_server.kill()
    code, report = await check(redis_url=redis_server.url, spool_dir=str(tmp_path / "missing"))
    assert code == 1
    assert report["redis"].startswith("FAIL Redis is unreachable")
    assert report["spool_dir"].startswith("FAIL It cannot be written")
    assert report["bullhorn"].startswith("ok ")


async def test_an_eviction_policy_that_can_drop_tokens_fails(check, tmp_path):
    with RedisServer(tmp_path / "redis", "--maxmemory-policy", "allkeys-lru") as redis:
        code, report = await check(redis_url=redis.url)
    assert code == 1
    assert re.fullmatch(r"FAIL .*allkeys-lru.*noeviction\.", report["redis"])


async def test_the_write_cycle_runs_every_step_and_cleans_up(check, vendors):
    before = stored(vendors)
    code, report = await check(writes=WRITES)
    assert code == 0, report
    for vendor in vendors:
        for step in ("upload", "list", "download", "range", "update", "delete"):
            assert report[f"{vendor} {step}"].startswith("ok ")
        assert vendors[vendor].count("upload") >= 1
    assert report["hh replace"].startswith("skip ")
    assert [report[f"{vendor} private"][:2] for vendor in vendors] == ["ok", "sk", "sk"]
    assert stored(vendors) == before
    assert not re.search("Candidate/123|projects|Résumé", " ".join(report.values()))


async def test_the_write_cycle_shows_damage_and_still_cleans_up(check, vendors):
    before = stored(vendors)
    vendors["bullhorn"].inject(Fault(status=200, body=b"x" * 500), on="download")
    vendors["4hse"].inject(Fault(status=502, when="after_applying"), on="upload")
    vendors["bullhorn"].switches.entity_updates = "ignored"
    code, report = await check(writes=(WRITES[0], WRITES[2]))
    assert report["bullhorn private"].startswith("skip This Bullhorn tenant ignores")
    assert code == 1
    assert report["bullhorn download"].startswith("FAIL The downloaded bytes differ")
    assert "outcome_unknown" in report["4hse upload"]
    assert stored(vendors) == before


async def test_caller_auth_is_tested_only_with_a_token(check, vendors):
    own = vendors["hh"].connection_settings()
    token = own.pop("access_token")
    del own["refresh_token"]
    connections = {"hh": own | {"auth": "caller"}}
    code, report = await check(connections)
    assert (code, report["hh"][:4]) == (0, "skip")
    code, report = await check(connections, env={"ATTACHMENT_GATEWAY_VENDOR_TOKEN": token})
    assert (code, report["hh"][:2]) == (0, "ok")


async def test_a_bad_file_or_write_option_fails_before_any_call(check, vendors):
    code, report = await check(writes=["ats=Candidate/1"])
    assert (code, list(report)) == (1, ["settings"])
    assert "bullhorn, hh, 4hse" in report["settings"]
    assert sum(simulator.count() for simulator in vendors.values()) == 0


@pytest.mark.parametrize("status", [403, 500])
async def test_a_4hse_that_will_not_show_folders_passes(check, tmp_path, status):
    async with SIMULATORS["4hse"](tmp_path / "folders") as fourhse:
        fourhse.add_parent("/projects/empty/")
        fourhse.switches.folder_view_status = status
        code, report = await check({"4hse": fourhse})
    assert code == 0
    assert "the id style is untested" in report["4hse"]
