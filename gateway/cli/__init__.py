"""The `attachment-gateway` command."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module

from gateway.version import VERSION

CONFIG_VARIABLE = "ATTACHMENT_GATEWAY_CONFIG"
VENDOR_TOKEN_VARIABLE = "ATTACHMENT_GATEWAY_VENDOR_TOKEN"
URL_VARIABLE = "ATTACHMENT_GATEWAY_URL"
KEY_VARIABLE = "ATTACHMENT_GATEWAY_KEY"


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(argv)
    if getattr(options, "config", "") is None:
        parser.error(f"{options.command} needs --config FILE, or {CONFIG_VARIABLE}")
    # Imported late: --help stays quick, and `serve` never loads the simulators.
    import uvloop

    if hasattr(options, "url"):  # a bulk command, which needs none of the server's modules
        from gateway.cli import bulk

        return uvloop.run(bulk.run(options))
    _import_structlog_without_rich()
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


def _import_structlog_without_rich() -> None:
    """structlog would load rich, at a cost of 4 MiB, for tracebacks that are never printed."""
    if "rich" not in sys.modules:
        sys.modules["rich"] = None  # type: ignore[assignment]  # makes its import fail
        try:
            import_module("structlog")
        finally:
            del sys.modules["rich"]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="attachment-gateway", description="One attachment API over Bullhorn, hh.ru and 4hse."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    def add_command(name: str, text: str, *, takes_config: bool) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        if takes_config:
            command.add_argument(
                "--config",
                metavar="FILE",
                default=os.environ.get(CONFIG_VARIABLE) or None,
                help=f"the settings file (default: ${CONFIG_VARIABLE})",
            )
        return command

    serve = add_command("serve", "run the service", takes_config=True)
    serve.add_argument("--listen", metavar="ADDR", help="HOST:PORT, in place of the file's")

    sandbox = add_command("sandbox", "run the service on simulated vendors", takes_config=False)
    sandbox.add_argument(
        "--listen", metavar="ADDR", default="127.0.0.1:8080", help="default: %(default)s"
    )
    sandbox.add_argument("--key", help="require this bearer key; needed beyond loopback")

    check = add_command("check", "test the settings, Redis and each connection", takes_config=True)
    check.add_argument(
        "--write",
        metavar="CONNECTION=PARENT",
        action="append",
        default=[],
        help="also upload, download, update and delete a small test file there; may be repeated",
    )

    migrate = add_command("migrate", "copy saved vendor sessions to a new store", takes_config=True)
    migrate.add_argument(
        "--from",
        dest="source",
        metavar="OLD",
        required=True,
        help="a Redis URL, a state directory, or the settings file that names one",
    )
    _add_bulk_commands(partial(add_command, takes_config=False))
    return parser


def _add_bulk_commands(add_command: Callable[[str, str], argparse.ArgumentParser]) -> None:
    export = add_command("export", "back up attachments to a folder, or bring it up to date")
    export.add_argument("connection", help="the connection to read")
    export.add_argument(
        "parents",
        metavar="parent",
        nargs="+",
        help="such as Candidate/123, 'Candidate/*', or a folder with all below it",
    )
    export.add_argument("--to", metavar="DIR", required=True, help="a new folder, or an export")
    export.add_argument("--full", action="store_true", help="fetch unchanged files too")
    export.add_argument(
        "--prune", action="store_true", help="delete the files that the vendor no longer has"
    )

    import_ = add_command("import", "store the files of an export, or those that a CSV lists")
    import_.add_argument("connection", help="the connection to write to")
    import_.add_argument(
        "--from", dest="source", metavar="SOURCE", required=True, help="an export, or a CSV file"
    )
    import_.add_argument(
        "--map", metavar="CSV", help="the columns `from` and `to` say where an export's parents go"
    )
    import_.add_argument(
        "--type",
        default="Candidate",
        help="what `email` and `parent_external_id` look for (default: %(default)s)",
    )
    import_.add_argument("--report", metavar="CSV", help="write each file's result here")
    import_.add_argument(
        "--allow-public", action="store_true", help="store private files that cannot stay private"
    )
    import_.add_argument(
        "--encoding", type=_encoding, help="of the CSV, such as windows-1250 (default: detected)"
    )

    verify = add_command("verify", "check that an export is whole")
    verify.add_argument("bag", metavar="DIR", help="the export")
    verify.add_argument(
        "--remote", action="store_true", help="also compare with the vendor's lists"
    )

    for command in (export, import_):
        command.add_argument(
            "--dry-run", action="store_true", help="only show the files, bytes and vendor calls"
        )
        command.add_argument(
            "--max-calls", metavar="N", type=_positive, help="stop after this many vendor calls"
        )
        command.add_argument(
            "--jobs",
            metavar="N",
            type=_positive,
            default=8,
            help="transfers at once (default: %(default)s)",
        )
    for command in (export, import_, verify):
        command.add_argument(
            "--url",
            default=os.environ.get(URL_VARIABLE) or "http://127.0.0.1:8080",
            help=f"the running gateway (default: ${URL_VARIABLE}, or http://127.0.0.1:8080)",
        )
        command.epilog = (
            f"The key is read from ${KEY_VARIABLE}. Exit codes: 0 all done, 1 some failed, "
            "2 bad arguments or input, 3 stopped at --max-calls or the budget."
        )


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError("must be a whole number, 1 or more")
    return int(text)


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise argparse.ArgumentTypeError(f"{name} is not a known encoding") from None
    return name
