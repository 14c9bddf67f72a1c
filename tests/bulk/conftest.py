import re
from contextlib import AsyncExitStack

import pytest

from gateway.cli import KEY_VARIABLE, VENDOR_TOKEN_VARIABLE, _parser, bulk
from gateway.sandbox import SIMULATORS
from tests.bulk.support import Finished


@pytest.fixture(autouse=True)
def _own_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv(KEY_VARIABLE, raising=False)
    monkeypatch.delenv(VENDOR_TOKEN_VARIABLE, raising=False)


@pytest.fixture
def bag(tmp_path):
    return tmp_path / "backup"


@pytest.fixture
def run(capsys):
    """`await run(api, *arguments, code=0)` runs a command in this process, against that gateway."""

    async def run(api, *arguments, code=0):
        url = ["--url", str(api.base_url)] if api else []
        capsys.readouterr()
        exit_code = await bulk.run(_parser().parse_args([*map(str, arguments), *url]))
        out, err = capsys.readouterr()
        without_log = re.sub(r"(?m)^\d{4}-.*\n", "", out)
        finished = Finished(exit_code, without_log, err)
        assert code in (None, exit_code), finished
        return finished

    return run


@pytest.fixture
async def empty_account(tmp_path):
    """`await empty_account(vendor, *parents)` starts a simulator that has no files."""
    async with AsyncExitStack() as stack:
        started = []

        async def start(vendor, *parents):
            directory = tmp_path / f"account-{len(started)}"
            started.append(await stack.enter_async_context(SIMULATORS[vendor](directory)))
            for parent in parents:
                started[-1].add_parent(parent)
            return started[-1]

        yield start
    assert [offence for each in started for offence in each.violations] == []
