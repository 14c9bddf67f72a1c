"""The wheel holds all that the sandbox and its docs page need, without the checkout."""

import re
import subprocess
import sys
import sysconfig
from contextlib import asynccontextmanager

import pytest

from gateway.sandbox.samples import sample_png
from gateway.version import VERSION
from tests.deployment.files import ROOT
from tests.support.client import Client, ok
from tests.support.gateways import running_sandbox


@pytest.fixture
def installed(tmp_path):
    """A folder with the wheel installed in it, made without a network."""
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel"]
    subprocess.run([*build, "--directory", tmp_path], cwd=ROOT, check=True, capture_output=True)
    [wheel] = tmp_path.glob("*.whl")
    install = [sys.executable, "-m", "pip", "--isolated", "install", "--no-index", "--no-deps"]
    install += ["--disable-pip-version-check", "--no-compile", "--target", tmp_path / "site"]
    subprocess.run([*install, wheel], check=True)
    return tmp_path / "site"


@asynccontextmanager
async def sandbox(site):
    # -S skips .pth files, and with them the editable install that leads to the checkout.
    command = [sys.executable, "-S", site / "bin/attachment-gateway"]
    env = {"PYTHONPATH": f"{site}:{sysconfig.get_path('purelib')}", "TMPDIR": str(site.parent)}
    async with running_sandbox(site.parent, command, env) as url, Client(url) as api:
        yield api


async def test_the_installed_sandbox_serves_files_and_its_docs_page(installed):
    packages = {path.name for path in installed.iterdir() if path.suffix != ".dist-info"}
    assert packages == {"adapters", "bin", "gateway"}
    async with sandbox(installed) as api:
        for connection, parent in (("bullhorn", "Candidate/123"), ("4hse", "/projects/demo/")):
            stored = await api.add(connection, parent, "Zoë.png", sample_png())
            assert await api.content(stored) == sample_png()
        assert await api.items("hh", "photo")

        assets = re.findall(r'(?:src|href)="([^"]+)"', (await api.get("/docs")).text)
        assert {"docs/page.js", "docs/swagger-ui-bundle.js"} <= set(assets)
        for asset in assets:
            reply = await api.get(f"/{asset}")
            assert (reply.status_code, bool(reply.content)) == (200, True), asset
        assert ok(await api.get("/openapi.json"))["info"]["version"] == VERSION
