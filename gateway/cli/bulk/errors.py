"""The exit codes and errors of the bulk commands."""

from enum import IntEnum


class ExitCode(IntEnum):
    DONE = 0
    SOME_FAILED = 1
    BAD_INPUT = 2
    OUT_OF_CALLS = 3
    INTERRUPTED = 130


class InputError(Exception):
    """The arguments or an input file are wrong. Nothing has been changed."""


class StoppedError(Exception):
    """The run cannot go on now, but a later one can finish its work."""

    def __init__(self, reason: str, exit_code: ExitCode = ExitCode.SOME_FAILED) -> None:
        super().__init__(reason)
        self.exit_code = exit_code


class ItemError(Exception):
    """One file or one parent has failed. The run continues with the rest."""


def describe_error(error: ItemError | OSError) -> str:
    if isinstance(error, ItemError):
        return str(error)
    cause = error.strerror or str(error)
    return f"{cause}: {error.filename}." if error.filename else f"{cause}."
