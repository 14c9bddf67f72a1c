"""A real nginx that serves the gateway under a sub-path, and nothing else."""

import os
import re
import shutil
import socket
import subprocess
from contextlib import asynccontextmanager

import pytest

from tests.deployment.files import ROOT
from tests.support.redis_server import free_port
from tests.support.waiting import eventually

PREFIX = "/tools/files"
NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
_CONFIG = """
daemon off; master_process off; pid {home}/pid; events {{}}
http {{
  access_log {home}/access.log;
  client_body_temp_path {home}; proxy_temp_path {home}; fastcgi_temp_path {home};
  uwsgi_temp_path {home}; scgi_temp_path {home};
  server {{
    listen 127.0.0.1:{port};
    location / {{ return 404; }}
    location {prefix}/ {{
      proxy_pass {upstream}; proxy_redirect off; proxy_set_header Host $http_host;
      {advised}
    }}
  }}
}}
"""


def advised_directives():
    """What the deployment guide puts in its `location`, besides `proxy_pass`."""
    block = (ROOT / "docs/guides/deployment.md").read_text().split("```nginx")[1].split("```")[0]
    return dict(re.findall(r"^ +(?!proxy_pass)(\w+) (.+?);", block, re.MULTILINE))


@asynccontextmanager
async def behind_nginx(home, start_gateway, *, strips, **settings):
    """Yield the public URL of a new gateway."""
    if NGINX is None:
        pytest.skip("needs nginx")
    port = free_port()
    public_url = f"http://127.0.0.1:{port}{PREFIX}"
    api = await start_gateway(public_url=public_url, **settings)
    upstream = str(api.base_url).rstrip("/") + ("/" if strips else "")
    config = home / "nginx.conf"
    advised = " ".join(f"{name} {value};" for name, value in advised_directives().items())
    config.write_text(
        _CONFIG.format(home=home, port=port, prefix=PREFIX, upstream=upstream, advised=advised)
    )
    with subprocess.Popen([NGINX, "-c", config, "-e", home / "nginx.log"]) as process:

        def listening():
            assert process.poll() is None, (home / "nginx.log").read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            await eventually(listening)
            yield public_url
        finally:
            process.kill()
