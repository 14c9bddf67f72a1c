import re
import socket
import subprocess
from importlib.metadata import version

import pytest
import tomli_w

from tests.support.client import Client, ok, problem
from tests.support.gateways import COMMAND, settings_for, without_proxies
from tests.support.waiting import eventually


async def test_help_and_version(command):
    shown = await command("--version")
    assert shown.stdout == f"attachment-gateway {version('attachment-gateway')}\n"
    helped = await command("--help")
    assert helped.returncode == 0
    assert all(name in helped.stdout for name in ("serve", "sandbox", "check"))


async def test_serve_without_settings_says_what_it_needs(command):
    result = await command("serve")
    assert result.returncode == 2
    assert "--config FILE, or ATTACHMENT_GATEWAY_CONFIG" in result.stderr


async def test_start_up_errors_are_one_line(command, tmp_path, vendors):
    config = tmp_path / "gateway.toml"
    config.write_text(tomli_w.dumps(settings_for(tmp_path, vendors)))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        busy = await command("serve", "--listen", address, ATTACHMENT_GATEWAY_CONFIG=str(config))
    exposed = await command("serve", "--config", config, "--listen", "0.0.0.0:0")
    for result, cause in ((busy, "already in use"), (exposed, "only on loopback")):
        assert result.returncode == 1
        [line] = result.stderr.splitlines()
        assert cause in line


@pytest.mark.parametrize("key", [None, "try-me"])
async def test_the_sandbox_prints_a_line_that_works_and_leaves_nothing(tmp_path, key):
    output, scratch = tmp_path / "output", tmp_path / "scratch"
    scratch.mkdir()
    arguments = ["sandbox", "--listen", "127.0.0.1:0", *(["--key", key] if key else [])]
    # A proxy in the environment must not come between the sandbox and its simulators.
    env = without_proxies(TMPDIR=str(scratch), HTTP_PROXY="http://127.0.0.1:1")
    with (
        output.open("wb") as file,
        subprocess.Popen([*COMMAND, *arguments], stdout=file, env=env) as process,
    ):
        try:
            tried = await eventually(lambda: re.search("curl.* '(.*)'", output.read_text()), 60)
            docs = re.search(r"Docs: (\S+)", output.read_text())[1]
            async with Client("", key) as client, Client("") as stranger:
                assert "Résumé.pdf" in [i["name"] for i in ok(await client.get(tried[1]))["items"]]
                assert (await stranger.get(docs)).status_code == 200
                if key:
                    problem(await stranger.get(tried[1]), 401, "unauthenticated")
        finally:
            process.terminate()
    assert process.returncode == 0
    assert list(scratch.iterdir()) == []
