"""A real nginx that serves the gateway under a sub-path, and nothing else."""

import os
import shutil
import socket
import subprocess
from contextlib import asynccontextmanager

import pytest

from tests.support.redis_server import free_port
from tests.support.waiting import eventually

PREFIX = "/tools/files"
NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
_CONFIG = """
daemon off; master_process off; pid {home}/pid; events {{}}
http {{
  access_log off; client_body_temp_path {home}; proxy_temp_path {home}; fastcgi_temp_path {home};
  uwsgi_temp_path {home}; scgi_temp_path {home};
  server {{
    listen 127.0.0.1:{port};
    client_max_body_size 0; proxy_request_buffering off; proxy_buffering off;
    proxy_http_version 1.1; proxy_redirect off; proxy_set_header Host $http_host;
    location / {{ return 404; }}
    location {prefix}/ {{ proxy_pass {upstream}; }}
  }}
}}
"""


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
    config.write_text(_CONFIG.format(home=home, port=port, prefix=PREFIX, upstream=upstream))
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
