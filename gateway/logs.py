"""Structured logs on standard output: JSON lines, or readable text on a terminal."""

import logging
import sys
import traceback
from typing import Any

import msgspec
import structlog

# uvicorn logs this when the gateway aborts a reply, which the request's log line already reports.
_IGNORED_MESSAGES = ("ASGI callable returned without",)


def configure_logging() -> None:
    processors: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", key="timestamp"),
    ]
    if sys.stdout.isatty():
        processors.append(structlog.dev.ConsoleRenderer(pad_event_to=10, sort_keys=False))
        processors.append(lambda _logger, _level, text: text.encode(errors="replace"))
    else:
        processors.append(lambda _logger, _level, event: msgspec.json.encode(event))
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=lambda *_: _StdoutLogger(),
        cache_logger_on_first_use=True,
    )
    logging.basicConfig(level=logging.WARNING, handlers=[_LibraryHandler()], force=True)


def silence_logging() -> None:
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())


def describe_exception(error: BaseException) -> dict[str, Any]:
    """Return an exception's type and stack, but not its message, which may hold a URL or a name."""
    frames = traceback.extract_tb(error.__traceback__)
    return {
        "error_type": type(error).__qualname__,
        "stack": _Stack(f"{frame.filename}:{frame.lineno} in {frame.name}" for frame in frames),
    }


class _Stack(list[str]):
    """A list in JSON that also works in structlog's console renderer, which expects a string."""

    def __radd__(self, text: str) -> str:
        return text + "\n".join(self)


class _StdoutLogger:
    """Ignores write errors, so that a closed terminal or a full disk does not fail requests."""

    def info(self, line: bytes) -> None:
        try:
            sys.stdout.buffer.write(line + b"\n")
            sys.stdout.buffer.flush()
        except OSError:
            return

    debug = warning = error = critical = exception = info


class _LibraryHandler(logging.Handler):
    """Forwards what libraries log through `logging` to structlog."""

    def emit(self, record: logging.LogRecord) -> None:
        # Only the first line is kept, since asyncio's further lines quote exception messages.
        message = record.getMessage().partition("\n")[0]
        if message.startswith(_IGNORED_MESSAGES):
            return
        error = record.exc_info[1] if record.exc_info else None
        details = describe_exception(error) if error else {}
        structlog.get_logger().warning(message, library=record.name, **details)
