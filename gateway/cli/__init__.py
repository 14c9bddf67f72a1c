"""The `attachment-gateway` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from gateway.version import VERSION

CONFIG_VARIABLE = "ATTACHMENT_GATEWAY_CONFIG"
VENDOR_TOKEN_VARIABLE = "ATTACHMENT_GATEWAY_VENDOR_TOKEN"


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(argv)
    if getattr(options, "config", "") is None:
        parser.error(f"{options.command} needs --config FILE, or {CONFIG_VARIABLE}")
    # Imported late: --help stays quick, and `serve` never loads the simulators.
    import uvloop

    from gateway.server.sockets import ListenError
    from gateway.settings.file import SettingsError

    command = import_module(f"gateway.cli.{options.command}")
    try:
        return int(uvloop.run(command.run(options)))
    except (SettingsError, ListenError) as error:
        print(f"attachment-gateway: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="attachment-gateway", description="One attachment API over Bullhorn, hh.ru and 4hse."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    def add_command(name: str, text: str, *, configured: bool) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        if configured:
            command.add_argument(
                "--config",
                metavar="FILE",
                default=os.environ.get(CONFIG_VARIABLE) or None,
                help=f"the settings file (default: ${CONFIG_VARIABLE})",
            )
        return command

    serve = add_command("serve", "run the service", configured=True)
    serve.add_argument("--listen", metavar="ADDR", help="HOST:PORT, in place of the file's")

    sandbox = add_command("sandbox", "run the service on simulated vendors", configured=False)
    sandbox.add_argument(
        "--listen", metavar="ADDR", default="127.0.0.1:8080", help="default: %(default)s"
    )
    sandbox.add_argument("--key", help="require this bearer key; needed beyond loopback")

    check = add_command("check", "test the settings, Redis and each connection", configured=True)
    check.add_argument(
        "--write",
        metavar="CONNECTION=PARENT",
        action="append",
        default=[],
        help="also upload, download, update and delete a small test file there; may be repeated",
    )

    migrate = add_command("migrate", "copy saved vendor sessions to a new store", configured=True)
    migrate.add_argument(
        "--from",
        dest="source",
        metavar="OLD",
        required=True,
        help="a Redis URL, a state directory, or the settings file that names one",
    )
    return parser
