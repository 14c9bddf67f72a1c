"""The commands `export`, `import` and `verify`. They are clients of the public HTTP API."""

import asyncio
import signal
import sqlite3
import sys
from argparse import Namespace
from importlib import import_module

from gateway.cli.bulk.errors import BadInput, ExitCode, Failed, Stopped, describe_error
from gateway.cli.bulk.progress import Progress

_COMMANDS = {"export": "exporter", "import": "importer", "verify": "verifier"}
_AGAIN = "Run the same command again to go on."


async def run(options: Namespace) -> int:
    task = asyncio.current_task()
    assert task is not None
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, task.cancel)
    progress = Progress()
    try:
        if sys.getfilesystemencoding() != "utf-8":
            raise BadInput("The locale does not write file names in UTF-8. Set PYTHONUTF8=1.")
        await import_module(f"{__name__}.{_COMMANDS[options.command]}").run(options, progress)
    except BadInput as error:
        return progress.end(ExitCode.BAD_INPUT, str(error))
    except Stopped as stop:
        return progress.end(stop.exit_code, f"Stopped. {stop} {_AGAIN}")
    except (Failed, sqlite3.OperationalError) as error:
        cause = error if isinstance(error, Failed) else f"The temporary folder failed: {error}."
        return progress.end(ExitCode.SOME_FAILED, f"Stopped. {cause}")
    except OSError as error:
        return progress.end(ExitCode.SOME_FAILED, f"Stopped. {describe_error(error)} {_AGAIN}")
    except asyncio.CancelledError:
        return progress.end(ExitCode.INTERRUPTED, f"Interrupted. {_AGAIN}")
    finally:
        loop.remove_signal_handler(signal.SIGTERM)
    return progress.end(ExitCode.SOME_FAILED if progress.counts["failed"] else ExitCode.DONE)
