"""The shell examples work as they are printed."""

import asyncio
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.gateways import COMMAND, running_sandbox, without_proxies

ROOT = Path(__file__).parents[2]
# Any failing step, or any reply of 400 and above, ends the script.
STRICT = 'set -euo pipefail; curl() { command curl --fail --silent --show-error "$@"; }\n'


@pytest.mark.skipif(not all(map(shutil.which, ("curl", "jq"))), reason="needs curl and jq")
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/guides/apps.md",
        "docs/guides/browsers.md",
        "docs/guides/events.md",
        "docs/guides/administration.md",
        "docs/guides/backups.md",
        "docs/guides/erasure.md",
    ],
)
async def test_a_pages_commands_run_in_order(page, tmp_path):
    blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)
    assert blocks
    shutil.copytree(ROOT / "docs/samples", tmp_path / "docs/samples")
    command = tmp_path / ".venv/bin/attachment-gateway"
    command.parent.mkdir(parents=True)
    command.write_text(f'#!/bin/sh\nexec {shlex.join(COMMAND)} "$@" 2>&1\n')  # progress is no error
    command.chmod(0o700)
    async with running_sandbox(tmp_path) as url:
        script = "".join(blocks).replace("http://127.0.0.1:8080", url).replace("/tmp/", "")
        result = await asyncio.to_thread(
            subprocess.run,
            ["bash", "-c", STRICT + script],
            cwd=tmp_path,
            env=without_proxies(
                PATH=f"{command.parent}:{os.environ['PATH']}",
                ATTACHMENT_GATEWAY_URL=url,
                XDG_STATE_HOME=str(tmp_path),
            ),
            capture_output=True,
        )
    assert (result.returncode, result.stderr) == (0, b"")
