"""A bad setting gets a message that names it, and `check` estimates a watch's calls."""

import re

import pytest

from gateway.cli.check.watches import check_watch
from gateway.settings.file import SettingsError, parse_settings
from gateway.wiring import open_gateway
from tests.events.support import CANDIDATE, SECRET, watching
from tests.support.gateways import settings_for


@pytest.fixture
def open_with(tmp_path, vendors):
    hh = {k: v for k, v in vendors["hh"].connection_settings().items() if not k.endswith("_token")}
    tables = {name: each.connection_settings() for name, each in vendors.items()}
    tables["people"] = hh | {"auth": "caller"}

    def open_one(name="bullhorn", own=None, **settings):
        connections = {name: tables[name] | (own or {})}
        document = settings_for(tmp_path, connections, **{"events": {}} | settings)
        return open_gateway(parse_settings(document), proxies={}, background=False)

    return open_one


def webhook(**own):
    return {"webhooks": {"indexer": {"url": "http://127.0.0.1:1/", "secret": SECRET} | own}}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (webhook(secret="hush-hush"), "webhooks.indexer: `secret` must be whsec_"),
        (webhook(secret="whsec_hush"), "webhooks.indexer: `secret` must be whsec_"),
        (webhook(secret=[SECRET, SECRET + "hush é"]), "webhooks.indexer: `secret[1]` must be"),
        (webhook(secret=[]), "webhooks.indexer: `secret` is an empty list"),
        (webhook(url="ftp://hush/"), "webhooks.indexer: `url` must be"),
        (webhook(types=["created"]), "webhooks.indexer: `types` takes"),
        (webhook(connections=["ats"]), "webhooks.indexer.connections: no connection is `ats`"),
        (webhook(headers={"Authorization: hush": ""}), "webhooks.indexer: `headers` has a bad"),
        (webhook(headers={"X-Key": "hush\n"}), "webhooks.indexer: `headers.X-Key` must be one"),
        (webhook(headers={"Webhook-Id": "hush"}), "`headers.Webhook-Id` cannot be set"),
        (webhook(parents={"ats": []}), "webhooks.indexer.parents: `ats` is no connection"),
        (webhook(parents={"bullhorn": CANDIDATE}), "indexer.parents.bullhorn: must be a list"),
        (webhook(parents={"bullhorn": ["CV/1"]}), "indexer.parents.bullhorn: `CV/1` is not valid"),
        (webhook() | {"events": None}, "add an [events] table"),
        (webhook(connections=["people"]) | {"name": "people"}, "webhooks.indexer.connections: "),
        ({"events": {"retention": 0}}, "events.retention: "),
        ({"own": watching(CANDIDATE), "events": None}, "connections.bullhorn.watch: a watch"),
        ({"own": watching("Candidates/*")}, "connections.bullhorn.watch: `Candidates/*` cannot"),
        ({"name": "hh", "own": watching("photo/*")}, "connections.hh.watch: `photo/*` cannot"),
        ({"name": "4hse", "own": watching("/a/*")}, "connections.4hse.watch: `/a/*` needs no"),
        ({"name": "4hse", "own": watching("/b/") | {"root": "/a/"}}, "`/b/` cannot be watched"),
        ({"name": "people", "own": watching("photo")}, "connections.people.watch: "),
    ],
)
async def test_a_bad_setting_is_named(open_with, settings, message):
    with pytest.raises(SettingsError, match=re.escape(message)) as refusal:
        async with open_with(**settings):
            pass
    assert "hush" not in str(refusal.value)


async def watch_finding(opening):
    async with opening as gateway:
        [connection] = gateway.connections.values()
        await connection.adapter.probe()
        [finding] = await check_watch(gateway, connection)
        return finding


async def test_check_estimates_a_wildcards_calls_and_compares_them_with_the_budget(open_with):
    own = watching("Candidate/*", interval=600)
    finding = await watch_finding(open_with(own=own))
    assert finding.verdict == "ok"
    assert "about 4,320 calls a month" in finding.text
    assert (await watch_finding(open_with(own=own | {"monthly_calls": 4500}))).verdict == "warn"


async def test_check_counts_the_pages_of_a_folder(open_with, vendors):
    for number in range(120):
        vendors["4hse"].add_file("/many/", f"{number}.txt", b"")
    finding = await watch_finding(open_with("4hse", watching("/many/", interval=3600)))
    assert "about 2,160 calls a month: 3 every 3600 s" in finding.text


async def test_check_fails_a_watch_on_a_missing_parent(open_with):
    assert (await watch_finding(open_with(own=watching("Candidate/999")))).verdict == "FAIL"
