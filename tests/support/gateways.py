"""The gateway on a real socket: in this process for speed, or as the real command."""

import asyncio
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import asynccontextmanager

import tomli_w

from gateway.server.lifecycle import Server
from gateway.settings.file import parse_settings
from gateway.wiring import open_gateway
from tests.support.client import Client
from tests.support.forking import ForkedCommand
from tests.support.waiting import eventually

COMMAND = [sys.executable, "-m", "gateway"]
# A forked process has read these already, when Python started or imported aiohttp.
_READ_AT_START = {"PYTHONPATH", "SSL_CERT_FILE"}


def settings_for(directory, connections, **settings):
    """A settings document. Each connection is a simulator, or a table of settings."""
    (directory / "spool").mkdir(parents=True, exist_ok=True)
    return {
        "listen": "127.0.0.1:0",
        "state_dir": str(directory / "state"),
        "spool_dir": str(directory / "spool"),
        # A busy test machine must not pass for a Redis outage.
        "redis_timeout": 5,
        "connections": {
            name: each if isinstance(each, dict) else each.connection_settings()
            for name, each in connections.items()
        },
    } | {name: value for name, value in settings.items() if value is not None}


def first_key(document):
    clients = document.get("clients", {}).values()
    key = next((client["key"] for client in clients if "key" in client), None)
    return key[0] if isinstance(key, list) else key


def without_proxies(**variables):
    return {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")} | variables


@asynccontextmanager
async def gateway_in_process(document, reread=None):
    """Yield a client, with the first key if there is one. Any 500 or leak fails the test."""
    async with open_gateway(parse_settings(document), proxies={}, reread=reread) as gateway:
        server = Server(gateway)
        serving = asyncio.create_task(server.serve())
        try:
            async with Client(
                f"http://{server.addresses['listen']}", first_key(document)
            ) as client:
                yield client
        finally:
            server.stop(now=True)
            await serving
        crashes = [
            sample.labels
            for family in gateway.metrics.registry.collect()
            for sample in family.samples
            if sample.labels.get("status") == "500"
        ]
        assert not crashes
        assert (gateway.transfers_in_flight, gateway.spool.reserved) == (0, 0)


@asynccontextmanager
async def running_sandbox(directory, command=None, env=None):
    """Run the sandbox in `directory`, and yield its URL. Without a `command`, it is forked."""
    output = directory / "sandbox.log"
    arguments, env = ["sandbox", "--listen", "127.0.0.1:0"], env or without_proxies()
    with output.open("wb") as file:
        if command is None:
            process = ForkedCommand(arguments, env, output, output, cwd=directory)
        else:
            options = {"cwd": directory, "env": env, "stdout": file, "stderr": file}
            process = subprocess.Popen([*command, *arguments], **options)

    def announced():
        assert process.poll() is None, output.read_text()
        return re.search(r"Docs: (\S+)/docs", output.read_text())

    try:
        yield (await eventually(announced, patience=60))[1]
    finally:
        process.terminate()
        process.wait()


class GatewayProcess:
    """`attachment-gateway serve`. After `kill` or `stop`, `start` runs it again on a new port."""

    def __init__(self, directory, document, env=None, *, fork=False, **fork_options):
        directory.mkdir(parents=True, exist_ok=True)
        self.config = directory / "gateway.toml"
        self.config.write_text(tomli_w.dumps(document), encoding="utf-8")
        self.output = directory / "output.log"
        self.process = self.client = self.url = self.ops_url = None
        self._key = first_key(document)
        self._env = without_proxies(**(env or {}))
        self._fork = fork and _READ_AT_START.isdisjoint(env or {})
        self._fork_options = fork_options  # see `ForkedCommand`
        assert self._fork or not any(fork_options.values())

    async def __aenter__(self):
        try:
            await self.start()
        except BaseException:
            await self.kill()
            raise
        return self

    async def __aexit__(self, *_):
        await self.kill()
        await self.client.aclose()

    async def start(self):
        earlier = len(self.events("listening")) if self.output.exists() else 0
        arguments = ["serve", "--config", self.config]
        with self.output.open("ab") as output:
            if self._fork:
                self.process = ForkedCommand(
                    arguments, self._env, self.output, self.output, **self._fork_options
                )
            else:
                options = {"stdout": output, "stderr": output}
                self.process = subprocess.Popen([*COMMAND, *arguments], env=self._env, **options)

        def announced():
            assert self.process.poll() is None, self.output.read_text()
            return self.events("listening")[earlier:]

        [line] = await eventually(announced, patience=60)
        self.url = f"http://{line['listen']}"
        self.ops_url = f"http://{line['ops_listen']}" if "ops_listen" in line else None
        if self.client is not None:
            await self.client.aclose()
        self.client = Client(self.url, self._key)

    async def kill(self):
        self.process.kill()
        return await self.wait()

    async def stop(self):
        """Send SIGTERM, and return the exit code."""
        self.process.send_signal(signal.SIGTERM)
        return await self.wait()

    async def wait(self):
        await eventually(lambda: self.process.poll() is not None, patience=60)
        return self.process.returncode

    def events(self, event=None):
        """The log lines so far, parsed."""
        whole_lines = self.output.read_bytes().split(b"\n")[:-1]
        lines = (json.loads(line) for line in whole_lines if line.startswith(b"{"))
        return [line for line in lines if event in (None, line["event"])]
