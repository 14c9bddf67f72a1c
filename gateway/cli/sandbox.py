"""The `sandbox` command: the real service and adapters, on simulated vendors."""

import secrets
import tempfile
from argparse import Namespace
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from typing import Any

from gateway.logs import configure_logging
from gateway.sandbox import SIMULATORS
from gateway.server.lifecycle import serve_until_signal
from gateway.settings import Address, is_loopback
from gateway.settings.clients import ALL_ACTIONS
from gateway.settings.file import SettingsError, parse_settings
from gateway.wiring import open_gateway


async def run(options: Namespace) -> int:
    _check_address(options.listen, options.key)
    configure_logging()
    async with AsyncExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sandbox-")))
        connections: dict[str, Any] = {}
        for vendor, simulator_type in SIMULATORS.items():
            simulator = await stack.enter_async_context(simulator_type(directory / vendor))
            simulator.seed()
            connections[vendor] = simulator.connection_settings()
        client = {"key": options.key, "actions": ALL_ACTIONS}
        settings = parse_settings(
            {
                "listen": options.listen,
                "state_dir": str(directory / "state"),
                "upload_dir": str(directory / "uploads"),
                "events": {},
                "signing_key": secrets.token_hex(32),
                "clients": {"sandbox": client} if options.key else {},
                "connections": connections,
            }
        )
        gateway = await stack.enter_async_context(open_gateway(settings, proxies={}))
        await serve_until_signal(gateway, partial(_welcome, needs_key=bool(options.key)))
    return 0


def _check_address(listen: str, key: str | None) -> None:
    try:
        host = Address.parse(listen).host
    except ValueError as error:
        raise SettingsError(f"--listen: {error}") from None
    if not key and not is_loopback(host):
        raise SettingsError("--listen: beyond loopback, the sandbox needs --key")


def _welcome(address: Address, *, needs_key: bool) -> None:
    if address.host in ("0.0.0.0", "::"):
        address = Address("127.0.0.1", address.port)
    key = ' -H "Authorization: Bearer $KEY"' if needs_key else ""
    print(
        f"\nThe sandbox has the connections {', '.join(SIMULATORS)}. Its files last until it stops."
        f"\n\n  Docs: http://{address}/docs"
        f"\n  Try:  curl{key} 'http://{address}/v1/connections/bullhorn/attachments"
        "?parent=Candidate/123'\n",
        flush=True,
    )
