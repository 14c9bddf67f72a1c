"""A real clamd takes the clamd.conf in config/, and calls nothing clean that it did not scan."""

import asyncio
import hashlib
import io
import os
import shutil
import subprocess
import zipfile

from tests.deployment.files import clamd_settings
from tests.support.redis_server import free_port
from tests.support.waiting import eventually

MARKED = b"A harmless file with a signature of its own."


async def scan(port, data):
    try:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
    except ConnectionError:
        return None
    writer.write(b"zINSTREAM\0" + len(data).to_bytes(4) + data + bytes(4))
    verdict = await reader.read()
    writer.close()
    return verdict


async def test_an_archive_that_unpacks_past_the_limits_is_not_clean(tmp_path):
    program, port = shutil.which("clamd", path=f"{os.environ['PATH']}:/usr/sbin"), free_port()
    assert program, "clamd is not on PATH"
    (tmp_path / "own.hdb").write_text(f"{hashlib.md5(MARKED).hexdigest()}:{len(MARKED)}:Marked\n")
    local = {"DatabaseDirectory": tmp_path, "TCPAddr": "127.0.0.1", "TCPSocket": port}
    config = tmp_path / "clamd.conf"
    config.write_text("".join(f"{k} {v}\n" for k, v in (clamd_settings() | local).items()))
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("large", bytes(int(clamd_settings()["MaxFileSize"][:-1]) + 1 << 20))
    with subprocess.Popen([program, "--config-file", config]) as process:
        try:
            assert await eventually(lambda: scan(port, b"A plain file."), 60) == b"stream: OK\0"
            assert b"Marked" in await scan(port, MARKED)
            assert b"Limits.Exceeded" in await scan(port, packed.getvalue())
        finally:
            process.kill()
