"""Starts the origin, the sink, the peers and gateways, and stops them again."""

import itertools
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

from tests.bench.origin import SMALL, origin_server, write_content
from tests.support.gateways import GatewayProcess, settings_for, without_proxies
from tests.support.redis_server import RedisServer, free_port

KEY = "bench-key"
_TOOLS = {"nginx": "nginx-light", "rclone": "rclone", "wrk": "wrk"}
_SEARCH_PATH = f"{os.environ['PATH']}:/usr/sbin"
_NGINX = """
daemon off; master_process off; pid {home}/pid; error_log {home}/errors;
events {{ worker_connections 4096; }}
http {{
  access_log off; sendfile on; keepalive_requests 100000000; client_max_body_size 0;
  client_body_temp_path {home}; proxy_temp_path {home}; fastcgi_temp_path {home};
  uwsgi_temp_path {home}; scgi_temp_path {home};
  {servers}
}}
"""
_PROXY = """
upstream origin {{ server 127.0.0.1:{origin}; keepalive 64; }}
server {{
  listen 127.0.0.1:{port};
  proxy_http_version 1.1; proxy_set_header Connection "";
  proxy_buffering off; proxy_request_buffering off;
  proxy_buffer_size 256k; proxy_buffers 4 256k; proxy_busy_buffers_size 256k;
  client_body_buffer_size 256k;
  location / {{ proxy_pass http://origin; }}
  location /upload {{ proxy_pass {sink}; }}
}}
"""


def require_tools():
    missing = [
        package for tool, package in _TOOLS.items() if not shutil.which(tool, path=_SEARCH_PATH)
    ]
    if missing:
        raise SystemExit(f"The benchmark needs the Debian packages {', '.join(missing)}.")


class Stage(ExitStack):
    def __init__(self, directory):
        super().__init__()
        self.directory = directory
        self.files = directory / "origin" / "files"
        self._numbers = itertools.count()

    def open(self):
        write_content(self.directory / "origin")
        sink, origin, tls, proxy, rclone = (free_port() for _ in range(5))
        self.sink = self.run(sink, sys.executable, "-m", "tests.bench.sink", sink)
        self.origin = self._nginx(
            origin, origin_server(self.directory / "origin", origin, tls, self.sink)
        )
        self.nginx = self._nginx(proxy, _PROXY.format(port=proxy, origin=origin, sink=self.sink))
        source = [":http:", "--http-url", f"{self.origin}/files/", "--config", os.devnull]
        self.rclone = self.run(
            rclone, "rclone", "serve", "http", *source, f"--addr=127.0.0.1:{rclone}"
        )
        self.redis = self.enter_context(RedisServer(self.directory / "redis"))

    def run(self, port, *command):
        """Start a server, and return its URL once it listens."""
        env, quiet = without_proxies(PATH=_SEARCH_PATH), subprocess.DEVNULL
        process = subprocess.Popen(list(map(str, command)), env=env, stdout=quiet, stderr=quiet)
        self.callback(process.wait)
        self.callback(process.kill)
        for _ in range(600):
            assert process.poll() is None, f"{command[0]} did not start"
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    return f"http://127.0.0.1:{port}"
            time.sleep(0.05)
        raise TimeoutError(f"{command[0]} does not listen")

    def gateway(self, *, redis):
        """With logging to a file, metrics and a caller key on, and the default limits."""
        account = {"vendor": "bullhorn", "rate_limit": 0}
        account |= dict.fromkeys(("client_id", "client_secret", "username", "password"), "bench")
        connections = {}
        for name in ("origin", "sink"):
            connections[name] = account | {"login_info_url": f"{self.origin}/{name}/loginInfo"}
            connections[f"{name}64"] = connections[name] | {"transfer": "base64"}
        connections["tls"] = account | {"login_info_url": f"{self.origin}/tls/loginInfo"}
        home = self.directory / f"gateway-{next(self._numbers)}"
        settings = {
            "clients": {"bench": {"key": KEY}},
            "ca_file": str(self.directory / "origin" / "ca.pem"),
            "redis_url": self.redis.url if redis else None,
        }
        return GatewayProcess(home, settings_for(home, connections, **settings))

    def bare(self, page=b"{}"):
        self.redis.client.set("page", page)
        port, file = free_port(), f"{self.origin}/files/{SMALL}"
        return self.run(port, sys.executable, "-m", "tests.bench.bare", port, self.redis.url, file)

    def _nginx(self, port, servers):
        home = self.directory / f"nginx-{port}"
        home.mkdir()
        (home / "conf").write_text(_NGINX.format(home=home, servers=servers))
        return self.run(port, "nginx", "-c", home / "conf", "-e", home / "errors")
