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
FOLDER = "/projects/bench/"
_ACCOUNTS = {"origin": "http", "sink": "http", "tls": "https", "tls_sink": "https", "far": "https"}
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
upstream origin {{ server {origin}; keepalive 64; }}
upstream tls {{ server {tls}; keepalive 64; }}
upstream far {{ server {far}; keepalive 64; }}
server {{
  listen 127.0.0.1:{port};
  proxy_http_version 1.1; proxy_set_header Connection "";
  proxy_buffering off; proxy_request_buffering off;
  proxy_buffer_size 256k; proxy_buffers 4 256k; proxy_busy_buffers_size 256k;
  client_body_buffer_size 256k;
  proxy_ssl_protocols TLSv1.3;
  location / {{ proxy_pass http://origin; }}
  location /tls/ {{ proxy_pass https://tls/; }}
  location /far/ {{ proxy_pass https://far/; }}
  location /upload {{ proxy_pass http://{sink}; }}
  location /buffered/upload {{ proxy_request_buffering on; proxy_pass http://{sink}/upload; }}
  location /tls/upload {{ proxy_pass https://{tls_sink}; }}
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
        self.environment = without_proxies(PATH=_SEARCH_PATH)
        self._authority = directory / "origin" / "ca.pem"
        self._numbers = itertools.count()

    def open(self):
        root = self.directory / "origin"
        write_content(root)
        ports = {name: free_port() for name in _ACCOUNTS}
        hosts = {name: f"127.0.0.1:{port}" for name, port in ports.items()}
        urls = {name: f"{scheme}://{hosts[name]}" for name, scheme in _ACCOUNTS.items()}
        self.far = urls["far"]
        self.origin = self._nginx(
            ports["origin"], origin_server(root, ports["origin"], ports["tls"], urls)
        )
        self._module("sink", ports["sink"])
        self._module("sink", ports["tls_sink"], root / "server.pem")
        self._module("relay", ports["far"], ports["tls"])
        proxy = free_port()
        self.nginx = self._nginx(proxy, _PROXY.format(port=proxy, **hosts))
        self.rclone, self.rclone_tls = self._rclone(urls["origin"]), self._rclone(urls["tls"])
        self.redis = self.enter_context(RedisServer(self.directory / "redis"))

    def rclone_source(self, url):
        return [":http:", "--http-url", url, "--ca-cert", self._authority, "--config", os.devnull]

    def run(self, port, *command):
        """Start a server, and return its URL once it listens."""
        env, quiet = self.environment, subprocess.DEVNULL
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

    def gateway(self, *, redis, fourhse=None):
        """As deployed: a confined client, the feed, signed URLs, tus, a log and default limits."""
        account = {"vendor": "bullhorn", "rate_limit": 0}
        account |= dict.fromkeys(("client_id", "client_secret", "username", "password"), "bench")
        connections = {
            name: account | {"login_info_url": f"{self.origin}/{name}/loginInfo"}
            for name in _ACCOUNTS
        }
        for name in ("origin", "sink"):
            connections[f"{name}64"] = connections[name] | {"transfer": "base64"}
        parents = {name: ["JobOrder/7", "Candidate/*"] for name in connections}
        if fourhse is not None:
            connections["4hse"], parents["4hse"] = fourhse, [FOLDER]
        home = self.directory / f"gateway-{next(self._numbers)}"
        settings = {
            "clients": {"bench": {"key": KEY, "parents": parents}},
            "events": {},
            "signing_key": "bench" * 8,
            "upload_dir": str(home / "uploads"),
            "ca_file": str(self._authority),
            "redis_url": self.redis.url if redis else None,
        }
        return GatewayProcess(home, settings_for(home, connections, **settings))

    def bare(self, page=b"{}"):
        self.redis.client.set("page", page)
        return self._module("bare", free_port(), self.redis.url, f"{self.origin}/files/{SMALL}")

    def _module(self, name, port, *arguments):
        return self.run(port, sys.executable, "-m", f"tests.bench.{name}", port, *arguments)

    def _rclone(self, origin):
        port, source = free_port(), self.rclone_source(f"{origin}/files/")
        return self.run(port, "rclone", "serve", "http", *source, f"--addr=127.0.0.1:{port}")

    def _nginx(self, port, servers):
        home = self.directory / f"nginx-{port}"
        home.mkdir()
        (home / "conf").write_text(_NGINX.format(home=home, servers=servers))
        return self.run(port, "nginx", "-c", home / "conf", "-e", home / "errors")
