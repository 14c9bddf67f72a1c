"""The `serve` command."""

from argparse import Namespace
from urllib.request import getproxies_environment

from gateway.logs import configure_logging
from gateway.server.lifecycle import serve_until_signal
from gateway.settings_file import load_settings
from gateway.wiring import open_gateway


async def run(options: Namespace) -> int:
    settings = load_settings(options.config, options.listen)
    configure_logging()
    async with open_gateway(settings, getproxies_environment()) as gateway:
        await serve_until_signal(gateway)
    return 0
