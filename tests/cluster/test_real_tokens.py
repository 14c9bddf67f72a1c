"""Service-account tokens and keys of a real API server."""

import asyncio
import subprocess

import pytest

from tests.access.support import bearer
from tests.cluster.rendering import INDEXER
from tests.support.client import ok, problem
from tests.support.gateways import COMMAND, GatewayProcess, settings_for, without_proxies

AUDIENCE = "attachment-gateway"


@pytest.fixture
def issuer(cluster, tmp_path):
    """Its keys are found by discovery, and only with a token."""
    (tmp_path / "token").write_text(cluster.token("default"))
    files = {"token_file": str(tmp_path / "token"), "ca_file": str(cluster.ca_file)}
    return {"url": cluster.url, "audience": AUDIENCE} | files


async def test_only_the_right_account_with_the_right_audience_is_admitted(
    cluster, issuer, start_one
):
    clients = {"indexer": INDEXER | {"monthly_calls": {}}}
    api = await start_one("bullhorn", issuers={"cluster": issuer}, clients=clients)
    token, other = (cluster.token(name, "--audience", AUDIENCE) for name in ("indexer", "other"))
    ok(await api.page("bullhorn", "Candidate/123", bearer(token)))
    forged = f"{token.rpartition('.')[0]}.{other.rpartition('.')[2]}"
    refused = {"`subject`": other, "audience": cluster.token("indexer"), "signature": forged}
    for reason, each in refused.items():
        reply = await api.page("bullhorn", "Candidate/123", bearer(each))
        assert reason in problem(reply, 401, "unauthenticated")["detail"]


async def test_check_says_what_each_issuer_lacks(issuer, bullhorn, tmp_path):
    def without(setting):
        return {name: value for name, value in issuer.items() if name != setting}

    issuers = {"whole": issuer, "anonymous": without("token_file"), "untrusted": without("ca_file")}
    document = settings_for(tmp_path, {"ats": bullhorn}, issuers=issuers)
    command = [*COMMAND, "check", "--config", GatewayProcess(tmp_path, document).config]
    options = {"env": without_proxies(), "capture_output": True, "text": True}
    result = await asyncio.to_thread(subprocess.run, command, **options)
    lines = {line.split()[2]: line for line in result.stdout.splitlines() if " issuer " in line}
    assert result.returncode == 1
    assert lines["whole"].startswith("ok")
    assert "`token_file`" in lines["anonymous"]
    assert "`ca_file`" in lines["untrusted"]
