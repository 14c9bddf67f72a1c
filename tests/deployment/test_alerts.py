"""Each alert fires when it should and at no other time, as promtool evaluates it."""

import re
import shutil
import subprocess

import pytest
import yaml

from gateway.metrics import Metrics
from tests.deployment.files import CONFIG, read_yaml

RULES = CONFIG / "prometheus/alerts.yaml"
PREFIX = "attachment_gateway_"
OWNER = re.compile(r'(connection|webhook)="\w+"')
# A sample a minute. The alerts are read at minute 100.
JUST_BORN, JUST_ROSE, LONG_AGO, RISING = "_x97 1x3", "0x97 1x3", "_x5 1x95", "0+1x100"
REFUSED, FAILED, SIGNED_IN = (
    f'sign_ins_total{{connection="ats",result="{result}"}}'
    for result in ("refused", "failed", "ok")
)
UNKNOWN, AUTH_FAILED, NOT_FOUND = (
    f'problems_total{{connection="ats",code="{code}"}}'
    for code in ("outcome_unknown", "vendor_auth_failed", "not_found")
)
CALLS, BUDGET = 'month_calls{connection="ats"}', 'month_budget{connection="ats"}'
POLLED, POLL_FAILED = (
    f'watch_looks_total{{connection="ats",result="{result}"}}' for result in ("ok", "failed")
)
DELIVERED, UNDELIVERED = (
    f'webhook_attempts_total{{webhook="indexer",result="{result}"}}'
    for result in ("delivered", "failed")
)
LAG, GAPS = 'webhook_lag_seconds{webhook="indexer"}', 'webhook_gaps_total{webhook="indexer"}'
NO_VERDICT = 'scans_total{result="failed"}'
FIRST_COUNTS = {
    "SignInRefused": REFUSED,
    "OutcomeUnknown": UNKNOWN,
    "WebhookMissedEvents": GAPS,
    "ScannerFailing": NO_VERDICT,
}
CASES = [
    *((alert, {series: JUST_BORN}) for alert, series in FIRST_COUNTS.items()),
    *((alert, {series: JUST_ROSE}) for alert, series in FIRST_COUNTS.items()),
    *((None, {series: LONG_AGO}) for series in FIRST_COUNTS.values()),
    *((None, {series: "_x97 0x3"}) for series in FIRST_COUNTS.values()),
    ("SignInRefused", {REFUSED: LONG_AGO, AUTH_FAILED: RISING}),
    ("SignInFailing", {FAILED: RISING, SIGNED_IN: LONG_AGO}),
    (None, {FAILED: RISING, SIGNED_IN: JUST_BORN}),
    (None, {FAILED: JUST_ROSE, NOT_FOUND: RISING, 'scans_total{result="infected"}': RISING}),
    ("RedisDegraded", {"store_up": "1x96 0x4"}),
    (None, {"store_up": "1x99 0"}),
    ("SpoolFull", {"spool_refusals_total": JUST_ROSE}),
    (None, {"spool_refusals_total": LONG_AGO}),
    (None, {CALLS: "790x100", BUDGET: "1000x100"}),
    ("BudgetLow", {CALLS: "800x100", BUDGET: "1000x100"}),
    ("BudgetSpent", {CALLS: "1000x100", BUDGET: "1000x100"}),
    (None, {CALLS: "1000x100", BUDGET: "0x100"}),
    ("WatchFailing", {POLL_FAILED: RISING}),
    (None, {POLL_FAILED: RISING, POLLED: JUST_BORN}),
    ("WebhookBehind", {LAG: "0+60x100"}),
    (None, {LAG: "30x100"}),
    ("SettingsNotApplied", {'reload_warnings{code="reload_failed"}': "0x90 1x10"}),
    (None, {'reload_warnings{code="restart_needed"}': "0x97 1x3"}),
    ("SettingsDiffer", {'settings_differ{setting="events"}': "_x60 1x40"}),
    (None, {'settings_differ{setting="events"}': "_x80 1x20"}),
    ("WebhookFailing", {UNDELIVERED: RISING}),
    (None, {UNDELIVERED: RISING, DELIVERED: "0+9x100"}),
]


def promtool(*arguments):
    if not shutil.which("promtool"):
        pytest.skip("needs promtool")
    result = subprocess.run(["promtool", *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def check(alert, selector=""):
    """Of the alerts with the labels in `selector`, only this one fires, or none."""
    firing = {"labels": f'{{alertname="AttachmentGateway{alert}"}}', "value": 1}
    return {
        "expr": f'count by (alertname) (ALERTS{{alertstate="firing",{selector}}})',
        "eval_time": "100m",
        "exp_samples": [firing] if alert else [],
    }


def unit_test(series, checks):
    return {
        "name": str(series),
        "interval": "1m",
        "input_series": [{"series": PREFIX + name, "values": run} for name, run in series.items()],
        "promql_expr_test": checks,
    }


def unit_tests():
    """A unit test is slow, so the cases about a connection or a webhook share one.

    There, each case has a connection or a webhook of its own, named after its place in `CASES`.
    """
    shared_series, shared_checks = {}, [check(None, 'connection="",webhook=""')]
    for number, (alert, series) in enumerate(CASES):
        owners = [OWNER.search(name) for name in series]
        if all(owners):
            own = f'{owners[0][1]}="case-{number}"'
            shared_series |= {OWNER.sub(own, name): run for name, run in series.items()}
            shared_checks.append(check(alert, own))
        else:
            yield unit_test(series, [check(alert)])
    yield unit_test(shared_series, shared_checks)


def test_the_rules_are_valid():
    promtool("check", "rules", RULES)


def test_each_alert_fires_only_for_its_cause(tmp_path):
    [group] = read_yaml(RULES)["groups"]
    tried = {f"AttachmentGateway{alert}" for alert, _ in CASES if alert}
    assert tried == {rule["alert"] for rule in group["rules"]}
    document = {"rule_files": [str(RULES)], "tests": list(unit_tests())}
    (tmp_path / "tests.yaml").write_text(yaml.safe_dump(document))
    promtool("test", "rules", tmp_path / "tests.yaml")


def test_the_rules_name_only_metrics_that_are_served():
    served = {
        family.name + ("_total" if family.type == "counter" else "")
        for family in Metrics().registry.collect()
    }
    assert set(re.findall(rf"{PREFIX}\w+", RULES.read_text())) - served == set()


def test_the_guide_has_a_remedy_for_each_alert():
    guide = (CONFIG.parent / "docs/guides/operations.md").read_text()
    section = guide.split("## Respond to alerts")[1].split("\n## ")[0]
    rows = [line.split("|") for line in section.splitlines() if line.startswith("| `")]
    listed = {f"AttachmentGateway{name}" for row in rows for name in re.findall(r"\w+", row[1])}
    [group] = read_yaml(RULES)["groups"]
    assert listed == {rule["alert"] for rule in group["rules"]}
