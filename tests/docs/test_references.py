"""The reference tables name all that the code has, and links lead somewhere."""

import re
from pathlib import Path

import pytest

from adapters.settings import ConnectionSettings
from gateway.http.problems import MEANINGS
from gateway.metrics import Metrics
from gateway.settings import CacheSettings, ClientSettings, Settings
from gateway.settings.events import EventSettings, WebhookSettings
from gateway.settings.issuers import IssuerSettings

SUBTABLES = {"cache", "clients", "connections", "events", "issuers", "webhooks"}
ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def rows(page, heading):
    """The cells of the table under a heading."""
    section = (ROOT / "docs" / page).read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
    return [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("|")][2:]


def names(cell):
    return re.findall("`(.+?)`", cell)


def anchors(page):
    headings = re.findall("^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    ("heading", "table"),
    [
        ("Top level", Settings),
        ("`[cache]`", CacheSettings),
        ("`[clients.NAME]`", ClientSettings),
        ("`[issuers.NAME]`", IssuerSettings),
        ("`[connections.NAME]`", ConnectionSettings),
        ("`[events]`", EventSettings),
        ("`[webhooks.NAME]`", WebhookSettings),
    ],
)
def test_every_setting_is_listed(heading, table):
    listed = {name for row in rows("settings.md", heading) for name in names(row[0])}
    subtables = SUBTABLES if table is Settings else set()
    assert listed == set(table.__struct_fields__) - subtables


def test_every_error_code_is_listed_with_its_status():
    listed = {code: int(row[0]) for row in rows("errors.md", "Codes") for code in names(row[1])}
    assert listed == {code: meaning.status for code, meaning in MEANINGS.items()}


def test_every_metric_is_listed():
    listed = {names(row[0])[0].removesuffix("_total") for row in rows("monitoring.md", "Metrics")}
    served = {
        family.name.partition("attachment_gateway_")[2] for family in Metrics().registry.collect()
    }
    assert listed == served - {""}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    prose = re.sub("```.*?```", "", page.read_text(), flags=re.DOTALL)
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_links_to_every_page():
    readme, *pages = PAGES
    table = readme.read_text().split("## Docs\n")[1]
    assert [page for page in pages if f"({page.relative_to(ROOT)})" not in table] == []


def test_the_files_that_the_architecture_names_exist():
    paths = re.findall(r"`([\w/]+/\w+\.py)`", (ROOT / "docs/architecture.md").read_text())
    assert paths
    assert [p for p in paths if not ((ROOT / p).exists() or (ROOT / "gateway" / p).exists())] == []
