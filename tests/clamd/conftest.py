import hashlib
import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from gateway.settings.clamd import parse_clamd
from gateway.transfer.antivirus.clamd import Clamd, ScanFailedError
from tests.support.redis_server import free_port
from tests.support.waiting import eventually


@pytest.fixture
def start_clamd():
    """`address = await start_clamd(*marked_files, tcp=True, **clamd_conf)`."""
    program = shutil.which("clamd", path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, "clamd is not on PATH"

    async def start(*marked_files, tcp=True, signatures=(), **settings):
        # Not tmp_path, which can be too long for a socket.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        marked = marked_files or [b"clamd needs one signature"]
        lines = (f"{hashlib.md5(data).hexdigest()}:{len(data)}:Test.Marked\n" for data in marked)
        (home / "own.hdb").write_text("".join(lines))
        for path in signatures:
            shutil.copy(path, home)
        if tcp:
            settings |= {"TCPAddr": "127.0.0.1", "TCPSocket": free_port()}
            address = f"127.0.0.1:{settings['TCPSocket']}"
        else:
            address = settings["LocalSocket"] = str(home / "socket")
        settings |= {"Foreground": "yes", "DatabaseDirectory": home, "TemporaryDirectory": home}
        (home / "clamd.conf").write_text("".join(f"{k} {v}\n" for k, v in settings.items()))
        process = stack.enter_context(subprocess.Popen([program, "-c", home / "clamd.conf"]))
        stack.callback(process.kill)

        async def answers():
            assert process.poll() is None
            try:
                return await Clamd(parse_clamd(address), 30).scan([b"ready?"])
            except ScanFailedError:
                return None

        await eventually(answers, patience=60)
        return address

    with ExitStack() as stack:
        yield start
