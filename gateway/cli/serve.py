"""The `serve` command."""

from argparse import Namespace
from functools import partial
from urllib.request import getproxies_environment

import structlog

from gateway.cli.directories import directory_problems
from gateway.cli.warnings import startup_warnings
from gateway.logs import configure_logging
from gateway.server.lifecycle import serve_until_signal
from gateway.settings.file import load_settings
from gateway.wiring import open_gateway


async def run(options: Namespace) -> int:
    read = partial(load_settings, options.config, options.listen)
    settings = read()
    configure_logging()
    for subject, text in (*startup_warnings(settings), *directory_problems(settings).items()):
        structlog.get_logger().warning("settings_warning", subject=subject, detail=text)
    async with open_gateway(settings, getproxies_environment(), reread=read) as gateway:
        await serve_until_signal(gateway)
    return 0
