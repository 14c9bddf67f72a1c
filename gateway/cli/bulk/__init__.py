"""The commands `export`, `import` and `verify`. They are clients of the public HTTP API."""

import asyncio
import signal
import sqlite3
import sys
from argparse import Namespace

from gateway.cli.bulk import exporter, importer, verifier
from gateway.cli.bulk.errors import ExitCode, InputError, ItemError, StoppedError, describe_error
from gateway.cli.bulk.progress import Progress

_COMMANDS = {"export": exporter.run, "import": importer.run, "verify": verifier.run}
_RUN_AGAIN = "Run the same command again to go on."


async def run(options: Namespace) -> int:
    task = asyncio.current_task()
    assert task is not None
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, task.cancel)
    progress = Progress()
    try:
        if sys.getfilesystemencoding() != "utf-8":
            raise InputError("The locale does not write file names in UTF-8. Set PYTHONUTF8=1.")
        await _COMMANDS[options.command](options, progress)
    except InputError as error:
        return progress.end(ExitCode.BAD_INPUT, str(error))
    except StoppedError as stop:
        return progress.end(stop.exit_code, f"Stopped. {stop} {_RUN_AGAIN}")
    except ItemError as error:
        return progress.end(ExitCode.SOME_FAILED, f"Stopped. {error}")
    except sqlite3.OperationalError as error:
        return progress.end(ExitCode.SOME_FAILED, f"Stopped. The temporary folder failed: {error}.")
    except OSError as error:
        return progress.end(ExitCode.SOME_FAILED, f"Stopped. {describe_error(error)} {_RUN_AGAIN}")
    except asyncio.CancelledError:
        return progress.end(ExitCode.INTERRUPTED, f"Interrupted. {_RUN_AGAIN}")
    finally:
        loop.remove_signal_handler(signal.SIGTERM)
    return progress.end(ExitCode.SOME_FAILED if progress.counts["failed"] else ExitCode.DONE)
